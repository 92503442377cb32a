package spacefs.node.ops;

import com.google.protobuf.ByteString;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.node.coherence.Requests;
import spacefs.node.inode.Inode;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.rpc.proto.SetAttributes;

/**
 * Takes set-user-ID, set-group-ID and capabilities from a file that is about to be changed. The
 * kernel leaves that to the daemon, and the export would hear of the write only at its destage.
 */
final class Privileges {
  private static final ByteString CAPABILITIES = ByteString.copyFromUtf8("security.capability");

  private final NodeLock lock;
  private final Session session;
  private final KernelCaches kernel;

  Privileges(Session session, KernelCaches kernel) {
    lock = session.lock();
    this.session = session;
    this.kernel = kernel;
  }

  /**
   * Judges by the attributes that the node has. A write token makes them good enough, since the
   * server takes it back before anybody gives the file privileges.
   *
   * @param setId whether the writer may not keep set-user-ID and set-group-ID
   */
  void drop(Wait wait, Inode inode, boolean setId) {
    boolean capabilities;
    synchronized (lock) {
      setId &= hasSetId(inode);
      capabilities = inode.mayHaveCapabilities();
    }
    if (setId) {
      session
          .rpcs()
          .call(
              wait,
              Requests.about(inode, wait.caller())
                  .setSetAttributes(SetAttributes.newBuilder().setDropPrivileges(true)));
    }
    if (capabilities) {
      dropCapabilities(wait, inode);
    }
    if (setId || capabilities) {
      CompletableFuture<?> dropped;
      synchronized (lock) {
        inode.capabilitiesRemoved();
        dropped = kernel.inodes().dropAttributes(inode);
      }
      wait.await(dropped);
    }
  }

  private void dropCapabilities(Wait wait, Inode inode) {
    try {
      session
          .rpcs()
          .call(
              wait,
              Requests.about(inode, wait.caller())
                  .setName(CAPABILITIES)
                  .setRemoveXattr(Requests.NONE));
    } catch (FsException e) {
      // A server that may not remove them leaves that to its kernel, at the destage.
      if (!Set.of(Errno.ENODATA, Errno.EPERM, Errno.EOPNOTSUPP).contains(e.errno())) {
        throw e;
      }
    }
  }

  boolean hasSetId(Inode inode) {
    synchronized (lock) {
      return FileMode.withoutPrivileges(inode.mode()) != inode.mode();
    }
  }
}
