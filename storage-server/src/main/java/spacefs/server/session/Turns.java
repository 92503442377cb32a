package spacefs.server.session;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.ImmutableList;
import java.util.ArrayDeque;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import spacefs.core.FileId;

/**
 * Lets one call at a time work in each directory, first come first served. A call that has its turn
 * leaves the loop's lock for its disk calls, so a slow directory holds up only its own queue, and
 * takes only one thread. Nobody waits for a node in a turn. Used only under the loop's lock.
 */
public final class Turns {
  /** Two calls that each need two turns take them in this order, so neither waits for the other. */
  private static final Comparator<FileId> ORDER =
      Comparator.comparingLong(FileId::inode).thenComparingLong(FileId::generation);

  private final EventLoop loop;

  /** The files whose turn is taken, each with those who wait for it. */
  private final Map<FileId, Queue<Runnable>> taken = new HashMap<>();

  public Turns(EventLoop loop) {
    this.loop = loop;
  }

  /** Runs a part of the call now or later. Call it at the top of an event, not from a callback. */
  public void take(Call call, List<FileId> files, Runnable part) {
    take(call, files.size() < 2 ? files : ImmutableList.sortedCopyOf(ORDER, files), 0, part);
  }

  private void take(Call call, List<FileId> files, int held, Runnable part) {
    for (int index = held; index < files.size(); index++) {
      Queue<Runnable> waiting = taken.putIfAbsent(files.get(index), new ArrayDeque<>(0));
      if (waiting != null) {
        int next = index + 1;
        waiting.add(() -> take(call, files, next, part));
        return;
      }
    }
    try {
      call.stepInTurn(loop, part);
    } finally {
      files.forEach(this::passOn);
    }
  }

  private void passOn(FileId file) {
    Runnable next = requireNonNull(taken.get(file)).poll();
    if (next == null) {
      taken.remove(file);
    } else {
      loop.post(next);
    }
  }
}
