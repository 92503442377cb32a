package spacefs.prefetch;

import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import org.jspecify.annotations.Nullable;
import spacefs.core.BlockKey;

/**
 * Fetches small files in the order in which another node has read them. Nodes that start the same
 * program, or shuffle with the same seed, read the same files in an order that no listing predicts.
 *
 * <p>On a miss, the node asks the block's sender for its <i>trail</i>: the blocks that were read
 * next. Nothing is fetched until a program reads one of the trail's first steps, so a node with an
 * order of its own pays only for the list. From then on, each read of a step earns two fetches.
 * They go out half a window at a time, and the last of a batch asks for more of the trail.
 *
 * <p>Not thread-safe.
 */
public final class TrailFollower {
  /** Files up to this size are on trails. Python's and Java's native libraries mostly fit. */
  public static final int MAX_FILE_BYTES = 4 << 20;

  private static final int MAX_RUNS = 4;
  private static final int FIRST_WINDOW = 8;
  private static final int MAX_WINDOW = 64;
  private static final int EARNED_PER_READ = 2;

  /** A program may skip this many steps, for instance because its kernel has them cached. */
  private static final int MAX_STRIDE = 16;

  /** A run ends after this many reads in a row that were not on it. */
  private static final int MAX_STRAY_READS = 64;

  /** After this many misses that no trail predicted, only one miss in so many asks for a trail. */
  private static final int FRUITLESS_MISSES = 8;

  /** A node's cache. */
  public interface Sink {
    /** Whether it is here or on its way. */
    boolean holds(BlockKey key);

    /**
     * Returns false if there is no room for the block now.
     *
     * @param sender who sent the trail, as given to {@link #onTrail}
     */
    boolean fetch(BlockKey key, long sender);

    /** Has the fetch that has just been made for this block bring the trail that follows it. */
    void askForTrail(BlockKey key);
  }

  /** One trail that is being followed, or that waits for a first read to confirm it. */
  private static final class Run {
    long sender;

    /** The steps that have not been dealt with. */
    final ArrayDeque<BlockKey> planned = new ArrayDeque<>();

    /** The number of each step that has been dealt with and not yet read, by whole block. */
    final Recent<BlockKey, Long> unread = new Recent<>(2 * MAX_WINDOW);

    long nextNumber = 1;
    long readNumber;

    /** How far ahead of the program to fetch. It is zero until a read confirms the trail. */
    int window;

    int allowance = FIRST_WINDOW - EARNED_PER_READ;
    int strayReads;

    /** The block whose answer will bring more of the trail. */
    @Nullable BlockKey continuesAfter;
  }

  /** The one that was last of use comes last. */
  private final List<Run> runs = new ArrayList<>();

  private @Nullable BlockKey lastRead;
  private long fruitlessMisses;

  /** A program reads a block or a slice. If it {@code missed}, the fetch has yet to be sent. */
  public void onRead(BlockKey key, boolean missed, Sink sink) {
    BlockKey block = whole(key);
    if (block.equals(lastRead) && !missed) {
      return;
    }
    lastRead = block;
    Run run = runs.isEmpty() ? null : advance(block);
    if (run != null) {
      fruitlessMisses = 0;
      run.window = Math.min(MAX_WINDOW, Math.max(FIRST_WINDOW, run.window + 1));
      run.allowance = Math.min(MAX_WINDOW, run.allowance + EARNED_PER_READ);
      if (missed && run.planned.isEmpty()) {
        continueAfter(key, run, sink);
      }
      refill(run, sink);
    } else if (missed
        && (++fruitlessMisses <= FRUITLESS_MISSES || fruitlessMisses % FRUITLESS_MISSES == 0)) {
      sink.askForTrail(key);
    }
  }

  /** Takes the blocks that {@code sender} says were read after {@code key}. */
  public void onTrail(BlockKey key, List<BlockKey> trail, long sender, Sink sink) {
    Run run = runs.stream().filter(old -> key.equals(old.continuesAfter)).findAny().orElse(null);
    if (run == null) {
      if (runs.size() == MAX_RUNS) {
        runs.remove(runs.stream().filter(old -> old.window == 0).findFirst().orElse(runs.get(0)));
      }
      run = new Run();
      runs.add(run);
    }
    run.sender = sender;
    run.continuesAfter = null;
    run.planned.clear();
    for (BlockKey step : trail) {
      if (step.isSlice() || run.unread.get(step) == null) {
        run.planned.add(step);
      }
    }
    refill(run, sink);
  }

  /** Moves on the run that has this block next, and returns it. The other runs grow older. */
  private @Nullable Run advance(BlockKey block) {
    Run found = null;
    for (int i = runs.size() - 1; i >= 0; i--) {
      Run run = runs.get(i);
      if (found == null && advance(run, block)) {
        found = runs.remove(i);
        found.strayReads = 0;
      } else if (++run.strayReads > MAX_STRAY_READS) {
        runs.remove(i);
      }
    }
    if (found != null) {
      runs.add(found);
    }
    return found;
  }

  private static boolean advance(Run run, BlockKey block) {
    Long number = run.unread.remove(block);
    if (number != null) {
      run.readNumber = Math.max(run.readNumber, number);
      return true;
    }
    Iterator<BlockKey> steps = run.planned.iterator();
    for (int stride = 1; stride <= MAX_STRIDE && steps.hasNext(); stride++) {
      if (whole(steps.next()).equals(block)) {
        for (int i = 0; i < stride; i++) {
          run.planned.removeFirst();
        }
        run.readNumber = run.nextNumber++;
        return true;
      }
    }
    return false;
  }

  private static void refill(Run run, Sink sink) {
    if (ahead(run) > run.window / 2) {
      return;
    }
    BlockKey fetched = null;
    while (ahead(run) < run.window && !run.planned.isEmpty()) {
      BlockKey step = run.planned.getFirst();
      if (!sink.holds(step)) {
        if (run.allowance == 0 || !sink.fetch(step, run.sender)) {
          break;
        }
        run.allowance--;
        fetched = step;
      }
      run.unread.put(whole(run.planned.removeFirst()), run.nextNumber++);
    }
    if (fetched != null && run.planned.size() < run.window) {
      continueAfter(fetched, run, sink);
    }
  }

  /** How many steps beyond the last one read have been dealt with. */
  private static long ahead(Run run) {
    return run.nextNumber - 1 - run.readNumber;
  }

  private static void continueAfter(BlockKey key, Run run, Sink sink) {
    run.continuesAfter = key;
    sink.askForTrail(key);
  }

  private static BlockKey whole(BlockKey key) {
    return key.isSlice() ? key.withSlice(BlockKey.WHOLE) : key;
  }
}
