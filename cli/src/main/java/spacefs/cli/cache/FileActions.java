package spacefs.cli.cache;

import com.google.protobuf.ByteString;
import java.util.List;
import java.util.Map;
import java.util.Set;
import spacefs.core.FileView;
import spacefs.node.blocks.DoesNotFit;

/** The daemon's side of each {@link FileCommand}. */
final class FileActions {
  private FileActions() {}

  static void warm(FileCall call) throws InterruptedException {
    List<FileView> files = FileCall.distinct(call.files());
    boolean cluster = call.request.cluster();
    try {
      call.report(files, call.cache.admin().warm(files, cluster, call.progress(files)));
    } catch (DoesNotFit e) {
      throw cluster
          ? FileCall.refusal(
              e, "fits in the nodes' caches", "name fewer, or mount with larger caches")
          : FileCall.refusal(e, "fits in this node's cache", "name fewer, or add --cluster");
    }
  }

  static void pin(FileCall call) throws InterruptedException {
    Map<ByteString, FileView> byPath = call.files();
    List<FileView> files = FileCall.distinct(byPath);
    try {
      call.cache.bundles().pin(call.control.uid(), byPath, call.progress(files));
    } catch (DoesNotFit e) {
      throw FileCall.refusal(
          e, "more can be pinned", "unpin others, or mount with a larger --cache-size");
    }
    call.report(files, List.of());
  }

  static void unpin(FileCall call) {
    call.report(
        call.cache.bundles().unpin(call.control.uid(), Set.copyOf(call.paths())), List.of());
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
