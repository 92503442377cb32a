package spacefs.node;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.log.KeptWrites;
import spacefs.node.blocks.PooledCache;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.vfs.Caller;

/** One server's export on this node, with its own link, tokens and log. */
final class MountedExport {
  private static final Duration TICK = Duration.ofSeconds(1);
  private static final long SYNC_POLL_MILLIS = 10;
  private static final int MAX_ERRORS_SHOWN = 10;

  /** How long a start waits for writes from before a crash to be settled. */
  private static final long SETTLE_MILLIS = 5000;

  final NodeState node;
  final NodeFileSystem fileSystem;
  private final Replay replay;
  private final Destager destager;
  private final Recalls recalls;
  private final FileLocks locks;
  private CompletableFuture<?> keeping = CompletableFuture.completedFuture(null);

  MountedExport(NodeState node) {
    this.node = node;
    Tokens tokens = new Tokens(node);
    Transfers transfers = new Transfers(node);
    replay = new Replay(node, tokens);
    destager = new Destager(node, transfers, replay);
    recalls = new Recalls(node, destager);
    locks = new FileLocks(node);
    fileSystem = new NodeFileSystem(node, tokens, transfers, destager, locks);
  }

  /** Returns why the server could not be attached to; it is then tried again and again. */
  Optional<String> start(PooledCache cache, int peerPort) {
    Optional<String> failure =
        node.link.start(new Reattachment(node, recalls, replay, locks, peerPort, cache));
    destager.start();
    Threads.repeat(
        node.timer,
        TICK,
        () -> {
          synchronized (node) {
            node.inodes.tick();
          }
          keepDamagedFiles();
        });
    CompletableFuture<?>[] settled;
    synchronized (node) {
      settled =
          node.dirty.stream()
              .map(inode -> node.writing(inode).settled)
              .toArray(CompletableFuture<?>[]::new);
    }
    Wait.poll(CompletableFuture.allOf(settled), SETTLE_MILLIS);
    return failure;
  }

  /** A file with an unreadable write would otherwise stay in the log for ever, with its tokens. */
  private void keepDamagedFiles() {
    Map<Inode, Writing> damaged = new HashMap<>();
    synchronized (node) {
      node.dirty.stream()
          .filter(inode -> node.writing(inode).log.isDamaged())
          .forEach(inode -> damaged.put(inode, node.writing(inode)));
    }
    if (!damaged.isEmpty() && keeping.isDone()) {
      keeping = CompletableFuture.runAsync(() -> damaged.forEach(this::keep), Threads.each("keep"));
    }
  }

  private void keep(Inode inode, Writing writing) {
    writing.destage.lock();
    try {
      replay.setAside(inode, KeptWrites.DAMAGED);
      writing.progressed();
    } catch (FsException e) {
      BatchSender.fail(inode, writing, e);
    } finally {
      writing.destage.unlock();
    }
  }

  boolean isConnected() {
    synchronized (node) {
      return node.link.isConnected() && node.isTrusted();
    }
  }

  @CanIgnoreReturnValue
  Reply call(Request.Builder request) {
    return node.calls.call(node.waitFor(new Caller.Plain(0, 0, 0)), request);
  }

  /** See {@link Node#sync}. */
  void sync(Caller caller) {
    Wait wait = node.waitFor(caller);
    Map<Writing, Long> marks = new HashMap<>();
    synchronized (node) {
      for (Inode inode : node.dirty) {
        Writing writing = node.writing(inode);
        marks.put(writing, writing.log.mark());
      }
    }
    long since = destager.rounds();
    while (true) {
      marks.entrySet().removeIf(mark -> !mark.getKey().log.hasWritesBefore(mark.getValue()));
      if (marks.isEmpty()) {
        break;
      }
      // An old failure is not reported before it has been tried again.
      if (destager.rounds() > since + 1
          && marks.keySet().stream().allMatch(writing -> writing.stuck)) {
        List<String> errors = errors();
        if (!errors.isEmpty()) {
          throw new FsException(Errno.EIO, errors.get(0));
        }
      }
      destager.hurry();
      wait.pause(SYNC_POLL_MILLIS);
    }
    // A node that has changed nothing does not need its server to unmount.
    if (node.hasChangedExport) {
      fileSystem.edits.sync(wait, fileSystem.tree.root(wait), true);
    }
  }

  /** See {@link Node#reportLosses}. */
  void reportLosses() {
    try {
      replay.report();
    } finally {
      reportDamage(); // One failure stands for both, since `spacefs recover` lists both.
    }
    node.unsynced.reportAny();
  }

  private void reportDamage() {
    if (node.log.hasUnreportedDamage()) {
      node.log.setUnreportedDamage(false);
      throw new FsException(
          Errno.EIO, "the log disk was damaged; `spacefs recover` lists and saves what is left");
    }
  }

  List<String> errors() {
    List<Writing> failing;
    synchronized (node) {
      failing =
          node.dirty.stream()
              .map(node::writing)
              .filter(writing -> writing.failure != null)
              .limit(MAX_ERRORS_SHOWN)
              .toList();
    }
    List<String> errors = new ArrayList<>();
    for (Writing writing : failing) {
      Optional.ofNullable(writing.failure)
          .ifPresent(
              failure ->
                  errors.add(
                      "Writes to "
                          + new String(writing.log.path(), UTF_8)
                          + " cannot reach the server ("
                          + failure.getMessage()
                          + "); they stay in the log, and are sent once that is mended."));
    }
    if (node.log.hasUnreportedDamage()) {
      errors.add(
          "The log disk was damaged, and writes were lost; check the disk under "
              + node.config.stateDir()
              + ", and run `spacefs recover` to see which files they were for.");
    }
    FsException logFailure = node.log.writeFailure();
    if (logFailure != null) {
      errors.add(
          "The log takes no writes ("
              + logFailure.getMessage()
              + "); make room or mend the disk, and it resumes by itself.");
    }
    Optional.ofNullable(node.link.refusal()).ifPresent(errors::add);
    return errors;
  }

  Duration oldestEntry() {
    synchronized (node) {
      long now = System.nanoTime();
      return Duration.ofNanos(
          node.dirty.stream()
              .filter(inode -> inode.logged() != null)
              .mapToLong(inode -> now - node.writing(inode).log.oldestNanos())
              .max()
              .orElse(0));
    }
  }

  /**
   * Writes that are still logged stay there, and the server keeps their tokens until the lease runs
   * out.
   */
  void leave() {
    node.log.refuseWrites();
    List<Inode> dirty;
    synchronized (node) {
      dirty = List.copyOf(node.dirty);
    }
    dirty.forEach(fileSystem.writes::save);
    node.log.sync();
    if (node.log.usedBytes() == 0) {
      node.link.sayGoodbye();
    }
  }

  void stop() {
    destager.close();
    node.link.close();
    node.timer.shutdownNow();
    recalls.close();
    replay.close();
    locks.close();
    node.kernel.close();
    node.kernelNames.close();
    node.sizes.close();
    node.log.close();
  }
}
