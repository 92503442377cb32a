package spacefs.vfs;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import spacefs.core.Errno;
import spacefs.core.FsException;

/** The names of directory entries. */
public final class Names {
  public static final int NAME_MAX = 255;
  public static final ByteString DOT = ByteString.copyFromUtf8(".");
  public static final ByteString DOT_DOT = ByteString.copyFromUtf8("..");

  private Names() {}

  public static boolean isDot(ByteString name) {
    return name.equals(DOT) || name.equals(DOT_DOT);
  }

  /** The kernel lets longer names through than any export takes. */
  @CanIgnoreReturnValue
  public static ByteString checked(ByteString name) {
    if (name.size() > NAME_MAX) {
      throw new FsException(Errno.ENAMETOOLONG);
    }
    return name;
  }
}
