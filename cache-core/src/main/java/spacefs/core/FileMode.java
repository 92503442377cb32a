package spacefs.core;

/** The bits of {@code st_mode}. */
public final class FileMode {
  public static final int S_IFMT = 0170000;
  public static final int S_IFLNK = 0120000;
  public static final int S_IFREG = 0100000;
  public static final int S_IFDIR = 0040000;
  public static final int S_ISUID = 04000;
  public static final int S_ISGID = 02000;
  public static final int S_ISVTX = 01000;
  public static final int S_IXGRP = 00010;
  public static final int PERMISSIONS = 07777;
  private static final int GROUP_AND_OTHERS = 00077;

  private FileMode() {}

  /** The mode after a write by someone who may not keep set-user-ID and set-group-ID. */
  public static int withoutPrivileges(int mode) {
    return mode & ~((mode & S_IXGRP) == 0 ? S_ISUID : S_ISUID | S_ISGID);
  }

  /**
   * Whether {@code permissions} differ from those in {@code mode} only by letting more users in.
   */
  public static boolean onlyOpensUp(int mode, int permissions) {
    int old = mode & PERMISSIONS;
    return (permissions & old) == old && (permissions & ~old & ~GROUP_AND_OTHERS) == 0;
  }

  public static boolean isRegular(int mode) {
    return (mode & S_IFMT) == S_IFREG;
  }

  public static boolean isDirectory(int mode) {
    return (mode & S_IFMT) == S_IFDIR;
  }

  public static boolean isSymlink(int mode) {
    return (mode & S_IFMT) == S_IFLNK;
  }
}
