package spacefs.node;

import com.codahale.metrics.Counter;
import com.google.common.collect.Range;
import com.google.protobuf.ByteString;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.log.LoggedFile;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.RecallAck;

/**
 * Answers the server's recalls. The tokens go at once, in the order of the stream; the answer goes
 * when their writes are destaged and the kernel has let go.
 */
final class Recalls implements AutoCloseable {
  private static final long BUSY_DIRECTORY_NANOS = TimeUnit.SECONDS.toNanos(10);
  private static final long BUSY_FILE_NANOS = TimeUnit.SECONDS.toNanos(1);

  private final NodeState node;
  private final Destager destager;
  private final ExecutorService destaging = Threads.pool("recall", 8);
  private final Counter recalls;

  Recalls(NodeState node, Destager destager) {
    this.node = node;
    this.destager = destager;
    recalls = node.metrics.counter("tokens.recalls");
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  void handle(Recall recall) {
    recalls.inc();
    long connection = node.link.welcome().getConnection();
    RecallAck.Builder ack = RecallAck.newBuilder().setId(recall.getId());
    Inode inode = node.inodes.find(Wire.id(recall.getFile()));
    List<CompletableFuture<?>> steps = new ArrayList<>();
    if (inode != null) {
      if (recall.getGlimpse()) {
        glimpse(inode, ack);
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
      if (inode.directory != null) {
        steps.add(dropNames(inode, inode.directory, recall));
      }
      if (recall.getUnlinked()) {
        inode.unlinked = true;
        inode.usedElsewhere = true;
        node.kernelNames.release(inode);
        node.inodes.evictIfUnwanted(inode);
      }
    }
    CompletableFuture.allOf(steps.toArray(CompletableFuture<?>[]::new))
        .whenComplete((done, failure) -> answer(connection, ack, inode, failure));
  }

  private void glimpse(Inode inode, RecallAck.Builder ack) {
    LoggedFile.Summary logged = inode.logged();
    if (logged != null) {
      ack.setLogged(Wire.logged(node.identity.id(), logged));
      if (inode.loggedMode().isPresent()) {
        inode.attributesHeld = false; // The server is about to apply it, and then takes no other.
      }
    }
    Writing writing = inode.writing;
    // A destage that has emptied the log may not yet have made that last.
    if (inode.isWriting() || (writing != null && writing.destage.isLocked())) {
      ack.setStillWriting(true);
    } else {
      inode.tokens.remove(Wire.WHOLE_FILE, true);
    }
  }

  private CompletableFuture<?> dropAttributes(Inode inode) {
    inode.attributesHeld = false;
    node.sizes.follow(inode);
    return node.kernel.dropAttributes(inode);
  }

  /**
   * The kernel judges chmod, utimes and removal from a sticky directory by the owner that it has,
   * even after an invalidation. A call by name gets the new one with its lookup.
   */
  private CompletableFuture<?> expireOwner(Inode inode) {
    if (inode.holds > 0 || FileMode.isDirectory(inode.mode) || inode.state().getLinks() > 1) {
      node.kernel.refresh(inode);
    }
    return node.kernelNames.expireNameOf(inode);
  }

  private void dropBlocks(Inode inode, Recall recall, List<CompletableFuture<?>> steps) {
    Range<Long> blocks = Wire.blocks(recall.getBlocks());
    inode.tokens.remove(blocks, recall.getKeepRead());
    if (inode.writing != null) {
      steps.add(
          inode
              .tokens
              .unpinned(blocks)
              .thenRunAsync(() -> destager.destage(node.background(), inode, blocks), destaging));
    }
    if (!recall.getKeepRead()) {
      long now = NodeState.now();
      if (now - inode.recalledAt < BUSY_FILE_NANOS) {
        inode.busyUntil = now + BUSY_FILE_NANOS;
      }
      inode.recalledAt = now;
      steps.add(node.kernel.dropPages(inode, blocks));
    }
  }

  private CompletableFuture<?> dropNames(Inode inode, Directory directory, Recall recall) {
    CompletableFuture<?> dropped = node.kernelNames.drop(inode, recall.getNamesList());
    if (recall.getAllNames()) {
      directory.doubtAll();
      dropped =
          CompletableFuture.allOf(
              dropped, node.kernelNames.expire(inode, directory.names.keySet()));
    }
    for (ByteString name : recall.getNamesList()) {
      directory.busyUntil = NodeState.now() + BUSY_DIRECTORY_NANOS;
      directory.doubt(name);
      node.inodes.admitSpareName();
      Directory.Name was = directory.names.get(name);
      Inode file = was == null ? null : was.inode;
      if (file != null && !FileMode.isDirectory(file.mode)) {
        file.unwanted = true; // If it was deleted directly in the export, no other word will come.
        node.kernelNames.release(file);
        node.inodes.evictIfUnwanted(file);
      }
    }
    return dropped;
  }

  private void answer(
      long connection, RecallAck.Builder ack, @Nullable Inode inode, @Nullable Throwable failure) {
    synchronized (node) {
      if (connection != node.link.welcome().getConnection()) {
        return;
      }
      if (inode != null) {
        node.noteStalePages(inode);
      }
      if (failure != null && inode != null) {
        ack.setErrno(failure.getCause() instanceof FsException cause ? cause.errno() : Errno.EIO);
      }
      node.link.send(NodeMessage.newBuilder().setAck(ack));
    }
  }

  @Override
  public void close() {
    destaging.shutdownNow();
  }
}
