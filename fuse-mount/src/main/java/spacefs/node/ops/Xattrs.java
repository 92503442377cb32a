package spacefs.node.ops;

import static spacefs.node.coherence.Requests.NONE;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.OptionalInt;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.node.coherence.AttributeTokens;
import spacefs.node.coherence.Requests;
import spacefs.node.inode.Inode;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.node.writeback.Destager;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.SetXattr;
import spacefs.vfs.AttributeChange;
import spacefs.vfs.FileSystem;

/**
 * Extended attributes, and the ACLs among them. Most files have none, which the attribute token
 * lets the node remember.
 */
final class Xattrs {
  private static final ByteString SYSTEM = ByteString.copyFromUtf8("system.");
  private static final ByteString USER = ByteString.copyFromUtf8("user.");
  private static final ByteString TRUSTED = ByteString.copyFromUtf8("trusted.");

  private final NodeLock lock;
  private final Session session;
  private final AttributeTokens attributeTokens;
  private final Access access;
  private final AttributeChanges attributes;
  private final Destager destager;

  Xattrs(
      Session session,
      AttributeTokens attributeTokens,
      Access access,
      AttributeChanges attributes,
      Destager destager) {
    lock = session.lock();
    this.session = session;
    this.attributeTokens = attributeTokens;
    this.access = access;
    this.attributes = attributes;
    this.destager = destager;
  }

  ByteString get(Wait wait, Inode inode, ByteString name) {
    Request.Builder request = request(wait, inode, name);
    if (Acl.isName(name)) {
      return getAcl(wait, inode, request);
    } else if (hasNone(inode)) {
      throw new FsException(Errno.ENODATA);
    }
    access.check(
        wait, inode, name.startsWith(USER) || access.isSquashed(wait.caller()) ? Access.READ : 0);
    return session.rpcs().call(wait, request.setGetXattr(NONE)).getData();
  }

  /** The kernel asks for this before it lets anybody but the owner use a file, and keeps it. */
  private ByteString getAcl(Wait wait, Inode inode, Request.Builder request) {
    ByteString acl = null;
    synchronized (lock) {
      inode.kernel().gaveAcl(session.nanos(), attributeTokens.isCurrent(inode));
      if (hasNone(inode)) {
        acl = ByteString.EMPTY;
      } else if (attributeTokens.isCurrent(inode)
          && request.getName().equals(Acl.ACCESS)
          && inode.attributes().rest().hasAccessAcl()) {
        acl = inode.attributes().rest().getAccessAcl();
      }
    }
    if (acl == null) {
      acl = access.fetchAcl(wait, inode, request.getName());
    }
    if (acl.isEmpty()) {
      throw new FsException(Errno.ENODATA);
    }
    return acl;
  }

  ByteString list(Wait wait, Inode inode) {
    ByteString all =
        hasNone(inode)
            ? ByteString.EMPTY
            : session.rpcs().call(wait, Requests.about(inode).setListXattrs(NONE)).getData();
    ByteString shown = ByteString.EMPTY;
    for (int start = 0, end = 0; end < all.size(); end++) {
      if (all.byteAt(end) == 0) {
        ByteString name = all.substring(start, end + 1);
        if (isOffered(all.substring(start, end))
            && (wait.caller().uid() == 0 || !name.startsWith(TRUSTED))) {
          shown = shown.concat(name);
        }
        start = end + 1;
      }
    }
    return shown;
  }

  void set(Wait wait, Inode inode, ByteString name, ByteString value, int flags) {
    Request.Builder request = request(wait, inode, name);
    boolean clearSetgid = (flags & FileSystem.XATTR_CLEAR_SETGID) != 0;
    if (!name.equals(Acl.ACCESS) || !setAsMode(wait, inode, value, clearSetgid)) {
      change(
          wait,
          inode,
          request.setSetXattr(
              SetXattr.newBuilder()
                  .setValue(value)
                  .setFlags(flags & ~FileSystem.XATTR_CLEAR_SETGID)
                  .setClearSetgid(clearSetgid)));
    }
  }

  /** {@code cp -p} and its kind set every mode as an ACL, and a mode can often be logged. */
  private boolean setAsMode(Wait wait, Inode inode, ByteString value, boolean clearSetgid) {
    OptionalInt permissions = value.isEmpty() ? OptionalInt.empty() : new Acl(value).asMode();
    int special;
    synchronized (lock) {
      if (permissions.isEmpty() || !hasNone(inode)) {
        return false;
      }
      special =
          inode.mode()
              & (FileMode.S_ISUID | FileMode.S_ISVTX | (clearSetgid ? 0 : FileMode.S_ISGID));
    }
    checkOwner(wait, inode);
    attributes.setattr(
        wait,
        inode,
        new AttributeChange(special | permissions.getAsInt(), null, null, null, null, null, false));
    return true;
  }

  void remove(Wait wait, Inode inode, ByteString name) {
    if (Acl.isName(name) && hasNone(inode)) {
      checkOwner(wait, inode);
    } else {
      change(wait, inode, request(wait, inode, name).setRemoveXattr(NONE));
    }
  }

  private void change(Wait wait, Inode inode, Request.Builder request) {
    if (request.getName().startsWith(USER)) {
      access.checkUnsquashed(wait, inode, Access.WRITE);
    } else if (Acl.isName(request.getName())) {
      if (!session.speaks(Wire.POSIX_PROTOCOL)) {
        throw new FsException(Errno.EOPNOTSUPP);
      }
      request.setAsOwner(checkOwner(wait, inode));
      synchronized (lock) {
        inode.endDelegation(); // The node cannot foresee what an ACL does to new files.
      }
      if (hasLoggedMode(inode)) {
        destager.destage(wait, inode, Wire.WHOLE_FILE); // The server takes none after an ACL.
      }
    }
    session.rpcs().call(wait, request);
  }

  @CanIgnoreReturnValue
  private boolean checkOwner(Wait wait, Inode inode) {
    return access.checkOwner(wait, inode, access.kernelChecksAcls());
  }

  private boolean hasLoggedMode(Inode inode) {
    synchronized (lock) {
      return inode.loggedMode().isPresent();
    }
  }

  /** The other names under {@code system.} are ACLs of kinds that no node would enforce. */
  private static boolean isOffered(ByteString name) {
    return !name.startsWith(SYSTEM) || Acl.isName(name);
  }

  private static Request.Builder request(Wait wait, Inode inode, ByteString name) {
    if (!isOffered(name)) {
      throw new FsException(Errno.EOPNOTSUPP);
    }
    return Requests.about(inode, wait.caller()).setName(name);
  }

  private boolean hasNone(Inode inode) {
    synchronized (lock) {
      return attributeTokens.isCurrent(inode) && !inode.hasXattrs();
    }
  }
}
