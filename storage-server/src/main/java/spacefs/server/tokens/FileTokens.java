package spacefs.server.tokens;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Range;
import com.google.common.collect.RangeSet;
import com.google.common.collect.TreeRangeSet;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileId;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Logged;
import spacefs.rpc.proto.TokenMode;

/** One file's row in the {@link TokenTable}: who holds it, and who waits for it. */
final class FileTokens {
  sealed interface Waiter permits Acquirer, AttributeCallback {
    long node();
  }

  record Acquirer(long node, TokenMode mode, Range<Long> need, TokenTable.Grantee grantee)
      implements Waiter {}

  record AttributeCallback(long node, Consumer<List<Logged>> then) implements Waiter {}

  final FileId id;
  final List<Holder> holders = new ArrayList<>(1);
  final Deque<Waiter> waiters = new ArrayDeque<>(0);
  int unansweredRecalls;
  boolean advancing;

  /** No directory's token covers the file, until it is next listed. */
  boolean split;

  // How far the first waiter has come.
  boolean recalled;
  int errno;
  List<Logged> logged = List.of();

  FileTokens(FileId id) {
    this.id = id;
  }

  @Nullable Holder holder(long node) {
    for (Holder holder : holders) {
      if (holder.node == node) {
        return holder;
      }
    }
    return null;
  }

  boolean hasOtherWriter(long node) {
    for (Holder holder : holders) {
      if (holder.node != node && holder.ranges.writes()) {
        return true;
      }
    }
    return false;
  }

  /** The widest range around the need, which must be free, that nobody else is in the way of. */
  Range<Long> widest(Acquirer acquirer) {
    RangeSet<Long> free = TreeRangeSet.create(List.of(Wire.WHOLE_FILE));
    for (Holder holder : holders) {
      if (holder.node != acquirer.node()) {
        free.removeAll(holder.ranges.inTheWayOf(acquirer.mode()));
      }
    }
    return requireNonNull(free.rangeContaining(acquirer.need().lowerEndpoint()));
  }

  void nextWaiter() {
    recalled = false;
    errno = 0;
    logged = List.of();
  }
}
