package spacefs.node;

import static spacefs.node.Calls.NONE;

import com.google.protobuf.ByteString;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.SetXattr;

/** Extended attributes. Most files have none, which the attribute token lets the node remember. */
final class Xattrs {
  private static final ByteString SYSTEM = ByteString.copyFromUtf8("system.");
  private static final ByteString TRUSTED = ByteString.copyFromUtf8("trusted.");

  private final NodeState node;
  private final Stats stats;

  Xattrs(NodeState node, Stats stats) {
    this.node = node;
    this.stats = stats;
  }

  ByteString get(Wait wait, Inode inode, ByteString name) {
    Request.Builder request = request(wait, inode, name);
    if (hasNone(inode)) {
      throw new FsException(Errno.ENODATA);
    }
    Access.checkSquashed(node, wait.caller, inode, Access.READ);
    return node.calls.call(wait, request.setGetXattr(NONE)).getData();
  }

  ByteString list(Wait wait, Inode inode) {
    ByteString all =
        hasNone(inode)
            ? ByteString.EMPTY
            : node.calls.call(wait, Calls.about(inode).setListXattrs(NONE)).getData();
    ByteString shown = ByteString.EMPTY;
    for (int start = 0, end = 0; end < all.size(); end++) {
      if (all.byteAt(end) == 0) {
        ByteString name = all.substring(start, end + 1);
        if (!name.startsWith(SYSTEM) && (wait.caller.uid() == 0 || !name.startsWith(TRUSTED))) {
          shown = shown.concat(name);
        }
        start = end + 1;
      }
    }
    return shown;
  }

  void set(Wait wait, Inode inode, ByteString name, ByteString value, int flags) {
    node.calls.call(
        wait,
        request(wait, inode, name)
            .setSetXattr(SetXattr.newBuilder().setValue(value).setFlags(flags)));
  }

  void remove(Wait wait, Inode inode, ByteString name) {
    node.calls.call(wait, request(wait, inode, name).setRemoveXattr(NONE));
  }

  /** Nodes check mode bits only, so an ACL that was accepted would not be enforced. */
  private static Request.Builder request(Wait wait, Inode inode, ByteString name) {
    if (name.startsWith(SYSTEM)) {
      throw new FsException(Errno.EOPNOTSUPP);
    }
    return Calls.about(inode, wait.caller).setName(name);
  }

  private boolean hasNone(Inode inode) {
    synchronized (node) {
      return stats.isCurrent(inode) && !inode.hasXattrs;
    }
  }
}
