package spacefs.vfs;

/** The flags of {@code open}, with Linux's values. */
public final class OpenFlags {
  public static final int O_ACCMODE = 3;
  public static final int O_RDONLY = 0;
  public static final int O_WRONLY = 1;
  public static final int O_RDWR = 2;
  public static final int O_EXCL = 0200;
  public static final int O_TRUNC = 01000;
  public static final int O_APPEND = 02000;
  public static final int O_DSYNC = 010000;
  public static final int O_DIRECT = 040000;

  private OpenFlags() {}
}
