package spacefs.server.export;

import com.google.protobuf.ByteString;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.rpc.proto.FileState;
import spacefs.server.posix.Handle;

/**
 * The two extended attributes that a node's kernel asks for on its own: the access ACL to check
 * permissions, and the capabilities before each write. They travel with the file's state.
 */
public final class SecurityXattrs {
  public static final ByteString ACCESS_ACL = ByteString.copyFromUtf8("system.posix_acl_access");
  public static final ByteString DEFAULT_ACL = ByteString.copyFromUtf8("system.posix_acl_default");
  public static final ByteString CAPABILITIES = ByteString.copyFromUtf8("security.capability");

  private static final int MAX_INLINE_BYTES = 512;

  private final @Nullable ByteString accessAcl;
  private final boolean noCapabilities;

  SecurityXattrs(Handle file) {
    accessAcl = read(file, ACCESS_ACL);
    noCapabilities = lacks(file, CAPABILITIES);
  }

  /** Whether the file certainly has no such attribute. */
  public static boolean lacks(Handle file, ByteString name) {
    return ByteString.EMPTY.equals(read(file, name));
  }

  /** Returns an empty value if there is none, and null if the node will have to ask. */
  private static @Nullable ByteString read(Handle file, ByteString name) {
    try {
      return file.getXattr(name, MAX_INLINE_BYTES);
    } catch (FsException e) {
      return e.errno() == Errno.ENODATA || e.errno() == Errno.EOPNOTSUPP ? ByteString.EMPTY : null;
    }
  }

  void addTo(FileState.Builder state) {
    state.setNoCapabilities(noCapabilities);
    if (accessAcl != null) {
      state.setAccessAcl(accessAcl);
    }
  }
}
