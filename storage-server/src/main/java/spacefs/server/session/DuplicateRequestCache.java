package spacefs.server.session;

import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import spacefs.rpc.proto.StoredCall;
import spacefs.server.export.ServerState;

/** How far each of a node's changes has come, so that a retry does not make them twice. */
public final class DuplicateRequestCache {
  private final long node;
  private final ServerState state;
  private final NavigableMap<Long, StoredCall> notes;

  DuplicateRequestCache(long node, ServerState state, Map<Long, StoredCall> stored) {
    this.node = node;
    this.state = state;
    notes = new TreeMap<>(stored);
  }

  @Nullable StoredCall get(long request) {
    return notes.get(request);
  }

  void set(long request, @Nullable StoredCall note) {
    notes.compute(request, (id, old) -> note);
    state.setCall(node, request, note);
    if (note != null) {
      state.commit(); // Before the change that it announces, or the reply that it stands for.
    }
  }

  /** Forgets the unfinished appends for which {@code stays} is false. */
  void reconcileAppends(Predicate<StoredCall> stays) {
    Map.copyOf(notes)
        .forEach(
            (request, note) -> {
              if (note.hasAppending() && !note.getDone() && !stays.test(note)) {
                set(request, null);
              }
            });
  }

  public void forgetBelow(long request) {
    while (!notes.isEmpty() && notes.firstKey() < request) {
      set(notes.firstKey(), null);
    }
  }
}
