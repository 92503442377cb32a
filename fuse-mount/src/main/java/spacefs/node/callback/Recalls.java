package spacefs.node.callback;

import com.codahale.metrics.Counter;
import com.google.common.collect.Range;
import com.google.protobuf.ByteString;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.log.LoggedFile;
import spacefs.node.inode.Directory;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.inode.PendingChanges;
import spacefs.node.inode.WriteBackState;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.writeback.Destager;
import spacefs.rpc.LoggedChanges;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.RecallAck;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.Welcome;

/**
 * Answers the server's recalls. The tokens go at once, in the order of the stream; the answer goes
 * when their writes are destaged and the kernel has let go.
 */
public final class Recalls {

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final KernelCaches kernel;
  private final Destager destager;
  private final Executor destaging;
  private final Counter recalls;

  public Recalls(Session session, FileTables files, KernelCaches kernel, Destager destager) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    this.kernel = kernel;
    this.destager = destager;
    destaging = session.scheduler().pool("recall", 8);
    recalls = session.metrics().counter("tokens.recalls");
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  void handle(Recall recall) {
    recalls.inc();
    Welcome connection = session.welcome();
    RecallAck.Builder ack = RecallAck.newBuilder().setId(recall.getId());
    Inode inode = files.inodes().find(recall.getFile());
    List<Inode> inUse = new ArrayList<>();
    List<CompletableFuture<?>> steps = new ArrayList<>();
    steps.add(files.changes().applied(Wire.id(recall.getFile())));
    if (inode != null) {
      inode.endDelegation();
      files.inodes().hold(inode);
      if (recall.getGlimpse()) {
        describeLog(inode, ack);
      }
      if (recall.getAttributes()) {
        steps.add(dropAttributes(inode));
      }
      if (recall.hasBlocks()) {
        dropBlocks(inode, recall, steps);
      }
      if (recall.getOwner()) {
        steps.add(expireOwner(inode));
      }
      Directory directory = inode.cachedDirectory();
      if (directory != null) {
        steps.add(uncover(inode, recall, inUse));
        steps.add(dropNames(inode, directory, recall));
      }
      if (recall.getUnlinked()) {
        inode.unlinkedElsewhere();
        files.inodes().discard(inode, kernel.names());
      }
      files.inodes().unhold(inode);
    }
    CompletableFuture.allOf(steps.toArray(CompletableFuture<?>[]::new))
        .whenComplete((done, failure) -> answer(connection, ack, inode, inUse, failure));
  }

  /** Answers an attribute callback: what this node has logged, without destaging it. */
  private void describeLog(Inode inode, RecallAck.Builder ack) {
    LoggedFile.Summary logged = inode.logged();
    if (logged != null) {
      ack.setLogged(Wire.logged(session.nodeId(), logged));
      if (inode.loggedMode().isPresent()) {
        inode.giveUpAttributeToken(); // The server is about to apply it, and then takes no other.
      }
    }
    WriteBackState state = inode.writeBack();
    // A destage that has emptied the log may not yet have made that last.
    if (inode.isWriting() || (state != null && state.destageLock().isLocked())) {
      ack.setStillWriting(true);
    } else {
      inode.tokens().remove(Wire.WHOLE_FILE, true);
    }
  }

  private CompletableFuture<?> dropAttributes(Inode inode) {
    inode.giveUpAttributeToken();
    kernel.sizes().follow(inode);
    return kernel.inodes().dropAttributes(inode);
  }

  /**
   * The kernel judges chmod, utimes and removal from a sticky directory by the owner that it has,
   * even after an invalidation. A call by name gets the new one with its lookup.
   */
  private CompletableFuture<?> expireOwner(Inode inode) {
    if (inode.isHeld() || inode.isDirectory() || inode.attributes().links() > 1) {
      kernel.inodes().refresh(inode);
    }
    return kernel.names().expireNameOf(inode);
  }

  private void dropBlocks(Inode inode, Recall recall, List<CompletableFuture<?>> steps) {
    Range<Long> blocks = Wire.blocks(recall.getBlocks());
    inode.tokens().remove(blocks, recall.getKeepRead());
    if (inode.writeBack() != null) {
      steps.add(
          inode
              .tokens()
              .unpinned(blocks)
              .thenRunAsync(
                  () -> destager.destage(session.background(), inode, blocks), destaging));
    }
    if (!recall.getKeepRead()) {
      inode.tokens().recalled(session.nanos());
      steps.add(kernel.inodes().dropPages(inode, blocks));
    }
  }

  private CompletableFuture<?> dropNames(Inode inode, Directory directory, Recall recall) {
    CompletableFuture<?> dropped = kernel.names().drop(inode, recall.getNamesList());
    if (recall.getAllNames()) {
      directory.invalidateAll();
      dropped = CompletableFuture.allOf(dropped, kernel.names().expire(inode, directory.names()));
    }

    if (recall.getNamesCount() == 2) { // As in a rename within the directory.
      List<ByteString> others =
          recall.getNamesList().stream()
              .filter(name -> !isDirectoryInKernel(directory.lastFileNamed(name)))
              .toList();
      if (others.size() == 1) {
        ByteString path = inode.path();
        dropped =
            dropped.thenCompose(
                done -> kernel.inodes().lookUp(path, others.get(0)).thenApply(looked -> true));
      }
    }
    for (ByteString name : recall.getNamesList()) {
      directory.changedElsewhere(name, session.nanos());
      files.inodes().admitNegativeName();
      Inode file = directory.lastFileNamed(name);
      if (file != null
          && !file.isDirectory()
          && file.parent() == inode
          && file.name().equals(name)) {
        files.inodes().discard(file, kernel.names());
      }
    }
    return dropped;
  }

  /**
   * The files under the recalled names lose what they held under the directory's token. Those that
   * programs may be using go into {@code inUse}, since the server must keep them if they are
   * deleted.
   */
  private CompletableFuture<?> uncover(Inode parent, Recall recall, List<Inode> inUse) {
    List<CompletableFuture<?>> steps = new ArrayList<>();
    Directory directory = parent.directory();
    for (ByteString name :
        recall.getAllNames() ? List.copyOf(directory.names()) : recall.getNamesList()) {
      Inode file = directory.lastFileNamed(name);
      if (file != null && file.coveredBy() == parent) {
        if (file.isHeld() || file.kernel().everHadPages()) {
          file.registered(0);
          inUse.add(file);
        }
        file.tokens().remove(Wire.WHOLE_FILE, false);
        steps.add(dropAttributes(file));
        steps.add(kernel.inodes().dropPages(file, Wire.WHOLE_FILE));
        kernel.inodes().noteStalePages(file);
        files.inodes().uncover(file);
      }
    }
    return CompletableFuture.allOf(steps.toArray(CompletableFuture<?>[]::new));
  }

  /**
   * Takes back what the node and its kernel show of a logged change that the server has refused.
   */
  @SuppressWarnings("FutureReturnValueIgnored")
  public void refused(PendingChanges.Pending change) {
    Request request = change.change().getRequest();
    for (Inode inode : change.inodes()) {
      inode.endDelegation();
      dropAttributes(inode);
      List<ByteString> names = LoggedChanges.namesIn(inode.id(), request);
      if (!names.isEmpty() && !inode.isEvicted()) {
        names.forEach(inode.directory()::invalidate);
        kernel.names().drop(inode, names);
      }
    }
  }

  private static boolean isDirectoryInKernel(@Nullable Inode inode) {
    return inode != null && inode.isDirectory() && inode.isInKernel();
  }

  private void answer(
      Welcome connection,
      RecallAck.Builder ack,
      @Nullable Inode inode,
      List<Inode> inUse,
      @Nullable Throwable failure) {
    synchronized (lock) {
      if (!session.link().isCurrent(connection)) {
        return;
      }
      if (inode != null) {
        kernel.inodes().noteStalePages(inode);
      }
      if (failure != null && inode != null) {
        ack.setErrno(failure.getCause() instanceof FsException cause ? cause.errno() : Errno.EIO);
      }
      inUse.stream()
          .filter(file -> !file.isEvicted())
          .forEach(file -> ack.addInUse(Wire.ref(file.id())));
      session.link().send(NodeMessage.newBuilder().setAck(ack));
    }
  }
}
