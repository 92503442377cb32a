package spacefs.cli.cache;

import java.util.List;
import org.jspecify.annotations.Nullable;
import spacefs.node.blocks.admin.BundleQueue;
import spacefs.node.blocks.admin.CacheAdmin;

/** What the cache's commands and their daemon say to each other. */
final class Messages {
  private Messages() {}

  /**
   * @param paths within the mount, with their bytes escaped as in a URI
   */
  record Request(@Nullable List<@Nullable String> paths, boolean cluster, @Nullable JobSpec job) {}

  record JobSpec(@Nullable String label, double value, @Nullable ProcessMark process) {}

  /** What a command on files came to. */
  record Report(int files, long bytes, List<CacheAdmin.Share> nodes) {}

  /** One item of a reply: progress, a job's state, or the report. */
  record Event(
      long doneBytes, long totalBytes, BundleQueue.@Nullable Status job, @Nullable Report report) {
    static Event of(BundleQueue.Status job) {
      return new Event(0, 0, job, null);
    }
  }
}
