package spacefs.cli.cache;

import com.google.protobuf.ByteString;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import spacefs.core.FileView;
import spacefs.node.blocks.admin.BundleQueue;
import spacefs.node.blocks.admin.DoesNotFit;

/** The daemon's side of each {@link FileCommand}. */
final class FileActions {
  private FileActions() {}

  static void warm(FileCall call) throws InterruptedException {
    boolean cluster = call.request.cluster();
    try {
      call.load(
          call.files(),
          byPath -> {
            List<FileView> files = FileCall.distinct(byPath);
            call.report(files, call.cache.admin().warm(files, cluster, call.progress(files)));
          });
    } catch (DoesNotFit e) {
      throw cluster
          ? FileCall.refusal(
              e, "fits in the nodes' caches", "name fewer, or mount with larger caches")
          : FileCall.refusal(e, "fits in this node's cache", "name fewer, or add --cluster");
    }
  }

  static void pin(FileCall call) throws InterruptedException {
    try {
      call.load(
          call.files(),
          byPath -> {
            List<FileView> files = FileCall.distinct(byPath);
            call.cache
                .bundles()
                .pin(call.control.uid(), Set.copyOf(call.paths()), byPath, call.progress(files));
            call.report(files, List.of());
          });
    } catch (DoesNotFit e) {
      throw FileCall.refusal(
          e, "more can be pinned", "unpin others, or mount with a larger --cache-size");
    }
  }

  static void unpin(FileCall call) {
    BundleQueue queue = call.cache.bundles();
    int uid = call.control.uid();
    Set<ByteString> paths = Set.copyOf(call.paths());
    Set<ByteString> bare = queue.withoutPins(uid, paths);
    List<FileView> files = new ArrayList<>(queue.unpin(uid, paths));
    files.addAll(queue.unpinMoved(uid, call.filesStillAt(bare)));
    call.report(files, List.of());
  }

  static void evict(FileCall call) throws InterruptedException {
    call.control.requireOwner("evict files, which others may be using");
    List<FileView> files = FileCall.distinct(call.files());
    call.report(files, call.cache.admin().evict(files, call.request.cluster()));
  }

  static void where(FileCall call) throws InterruptedException {
    List<FileView> files = FileCall.distinct(call.files());
    call.report(files, call.cache.admin().where(files));
  }
}
