package spacefs.server;

import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Set;
import spacefs.core.FileId;
import spacefs.core.FsException;

/**
 * The files whose sync has failed, and the nodes that have heard so. Linux reports a failed write
 * only once, to whichever sync comes first, though the lost bytes may have been any node's.
 * Thread-safe.
 */
final class SyncFailures {
  /** Stands for the sync of the whole export. */
  static final FileId EXPORT = new FileId(0, 0);

  private static final int MAX_FILES = 65_536;

  /** The oldest failure first. */
  private final Map<FileId, Set<Long>> told = new LinkedHashMap<>();

  /** Runs a sync, and notes if it fails. */
  void sync(FileId file, Runnable sync) {
    try {
      sync.run();
    } catch (FsException e) {
      failed(file);
      throw e;
    }
  }

  /** Returns true once to each node after each failure. */
  synchronized boolean tell(long node, FileId file) {
    Set<Long> nodes = told.get(file);
    return nodes != null && nodes.add(node);
  }

  private synchronized void failed(FileId file) {
    told.remove(file);
    told.put(file, new HashSet<>());
    if (told.size() > MAX_FILES) {
      told.remove(told.keySet().iterator().next());
    }
  }
}
