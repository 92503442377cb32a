package spacefs.server.data;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ListMultimap;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.rpc.proto.SyncFailure;

/**
 * When each file's sync last failed. Linux reports a failed write only once, to whichever sync
 * comes first, though the lost bytes may have been any node's. Thread-safe.
 */
final class SyncFailures {
  /** Stands for the sync of the whole export. */
  static final FileId EXPORT = new FileId(0, 0);

  private static final int MAX_FILES = 65_536;

  /** The oldest first. */
  @GuardedBy("this")
  private final Map<FileId, Long> failedAtNanos = new LinkedHashMap<>();

  @GuardedBy("this")
  private final ListMultimap<FileId, CompletableFuture<?>> running = ArrayListMultimap.create();

  /** Runs a sync, and notes if it fails. */
  void sync(FileId file, Runnable sync) {
    CompletableFuture<Boolean> noted = new CompletableFuture<>();
    synchronized (this) {
      running.put(file, noted);
    }
    try {
      sync.run();
    } catch (FsException e) {
      failed(file);
      throw e;
    } finally {
      synchronized (this) {
        running.remove(file, noted);
      }
      noted.complete(true);
    }
  }

  /** Waits for the syncs that are under way, one of which may just have taken an error. */
  void awaitRunning(FileId file) {
    List<CompletableFuture<?>> others;
    synchronized (this) {
      others = List.copyOf(running.get(file));
    }
    others.forEach(CompletableFuture::join);
  }

  synchronized Optional<SyncFailure> lastOf(FileId file) {
    return Optional.ofNullable(failedAtNanos.get(file))
        .map(at -> SyncFailure.newBuilder().setId(at).setNanosAgo(System.nanoTime() - at).build());
  }

  private synchronized void failed(FileId file) {
    failedAtNanos.remove(file);
    failedAtNanos.put(file, System.nanoTime());
    if (failedAtNanos.size() > MAX_FILES) {
      failedAtNanos.remove(failedAtNanos.keySet().iterator().next());
    }
  }
}
