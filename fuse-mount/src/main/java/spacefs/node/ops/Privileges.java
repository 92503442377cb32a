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
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.SetAttributes;
import spacefs.vfs.Caller;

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
    if (setId) {
      dropForeignSetgid(wait, inode);
    }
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
      callIfAllowed(
          wait,
          Requests.about(inode, wait.caller()).setName(CAPABILITIES).setRemoveXattr(Requests.NONE));
      synchronized (lock) {
        inode.capabilitiesRemoved();
      }
    }
    if (setId || capabilities) {
      wait.await(dropAttributes(inode));
    }
  }

  /**
   * Set-group-ID on a file that its group cannot run gives no privilege, and the server leaves it.
   * Linux takes it all the same, from a writer who is not in that group.
   */
  void dropForeignSetgid(Wait wait, Inode inode) {
    int mode;
    int gid;
    synchronized (lock) {
      mode = inode.mode();
      gid = inode.gid();
    }
    Caller caller = wait.caller();
    if ((mode & (FileMode.S_ISGID | FileMode.S_IXGRP)) == FileMode.S_ISGID
        && FileMode.isRegular(mode)
        && caller.uid() != 0
        && !caller.groups().contains(gid)) {
      int plain = mode & FileMode.PERMISSIONS & ~(FileMode.S_ISUID | FileMode.S_ISGID);
      callIfAllowed(
          wait,
          Requests.about(inode, caller)
              .setSetAttributes(SetAttributes.newBuilder().setMode(plain)));
      wait.await(dropAttributes(inode));
    }
  }

  private CompletableFuture<?> dropAttributes(Inode inode) {
    synchronized (lock) {
      return kernel.inodes().dropAttributes(inode);
    }
  }

  private void callIfAllowed(Wait wait, Request.Builder request) {
    try {
      session.rpcs().call(wait, request);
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
