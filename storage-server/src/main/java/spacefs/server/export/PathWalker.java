package spacefs.server.export;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashSet;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileId;
import spacefs.rpc.proto.StoredFile;

/**
 * Opens a file by the names under which it was seen. It climbs through the records to a directory
 * that is open, and then descends one name at a time, checking the identity of what it finds. Trees
 * have no limit on their depth, so it keeps its own stack.
 */
final class PathWalker {
  /** The directories this close to the file stay open even if there are too many. */
  private static final int KEPT_LEVELS = 64;

  /** A file to find, and the names that have not been tried yet. */
  private record Step(FileId id, Deque<FileRecord.Link> links) {}

  private final Export export;
  private final ServerState state;
  private final Descriptors descriptors;

  PathWalker(Export export, ServerState state, Descriptors descriptors) {
    this.export = export;
    this.state = state;
    this.descriptors = descriptors;
  }

  /** Returns null if no recorded name leads to the file. */
  @CanIgnoreReturnValue
  @Nullable ExportFile find(FileId id) {
    ExportFile open = export.ifOpen(id);
    if (open != null) {
      return open;
    }
    Set<FileId> sought = new HashSet<>(Set.of(id)); // Stale links can form a loop.
    Deque<Step> steps = new ArrayDeque<>();
    steps.push(stepTo(id));
    while (!steps.isEmpty()) {
      Step step = steps.element();
      FileRecord.Link link = step.links().peek();
      if (link == null) {
        steps.pop();
        continue;
      }
      ExportFile parent = export.ifOpen(link.parent());
      boolean orphan = link.parent().equals(Orphans.DIRECTORY);
      if (parent == null && !orphan && sought.add(link.parent())) {
        steps.push(stepTo(link.parent()));
        continue;
      }
      step.links().remove();
      ExportFile file =
          orphan ? export.orphan(link) : parent == null ? null : export.child(parent, link.name());
      if (file != null && file.id().equals(step.id())) {
        steps.pop();
        if (steps.isEmpty()) {
          return file;
        }
        if (parent != null && steps.size() > KEPT_LEVELS && sought.contains(parent.id())) {
          descriptors.passed(parent); // This walk opened it, so no caller is using it.
        }
      }
    }
    return null;
  }

  private Step stepTo(FileId id) {
    StoredFile stored = state.file(id);
    Deque<FileRecord.Link> links = new ArrayDeque<>();
    if (stored != null) {
      stored.getLinksList().forEach(link -> links.add(FileRecord.Link.of(link)));
    }
    return new Step(id, links);
  }
}
