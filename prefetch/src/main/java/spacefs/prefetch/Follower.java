package spacefs.prefetch;

import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.function.Predicate;
import spacefs.core.BlockKey;
import spacefs.core.FileView;

/**
 * Fetches the parts of a file that peers have read, for a program that has been reading what they
 * read. Queries on several nodes want much the same columns, but in different orders, and no stream
 * foretells the next one. Without this a node's link is idle while it waits for the server, and is
 * then the limit once the server is done.
 *
 * <p>Each miss on bytes that a peer holds earns twice as many. Nodes that each fetch their own part
 * of a file from the server earn nothing.
 */
public final class Follower {
  private static final int EARNED_PER_BYTE = 2;
  private static final int MAX_FILES = 16;

  /** Five seconds' worth. Rounds and not time, so that a pause of this process forfeits nothing. */
  private static final int MAX_IDLE_ROUNDS = 25;

  /** What one round may search, in all. */
  private static final int MAX_SEARCHED_BLOCKS = 256;

  private static final int MIN_WINDOW_BYTES = BlockKey.BLOCK_BYTES;
  private static final int MAX_WINDOW_BYTES = 16 << 20;

  /** A node's cache, and what it knows of its peers'. */
  public interface Sink {
    /** Whether it is here or on its way. */
    boolean holds(FileView file, BlockKey key);

    boolean peerHolds(BlockKey key);

    boolean isOnItsWay(BlockKey key);

    /** Asks only peers. Returns false if there is no room for it now. */
    boolean fetch(FileView file, BlockKey key);
  }

  private static final class Run {
    FileView file;
    int idleRounds;
    long allowanceBytes;
    long nextBlock;

    Run(FileView file) {
      this.file = file;
    }
  }

  /** The one whose turn is next comes first. */
  private final List<Run> runs = new ArrayList<>();

  private final List<BlockKey> underWay = new ArrayList<>();

  /** Only what the link carries within a round, so that reads do not queue behind it. */
  private int windowBytes = MIN_WINDOW_BYTES;

  private int roomBytes;

  /** A program has missed this much of the file, and a peer has it. */
  public void onSharedMiss(FileView file, int bytes) {
    Run run =
        runs.stream()
            .filter(
                old -> old.file.export() == file.export() && old.file.file().equals(file.file()))
            .findAny()
            .orElse(null);
    if (run == null) {
      if (runs.size() == MAX_FILES) {
        return;
      }
      run = new Run(file);
      runs.add(run);
    }
    run.file = file;
    run.idleRounds = 0;
    run.allowanceBytes =
        Math.min(file.sizeBytes(), run.allowanceBytes + (long) EARNED_PER_BYTE * bytes);
  }

  /** Forgets what has been earned for these files. */
  public void stop(Predicate<FileView> which) {
    runs.removeIf(run -> which.test(run.file));
  }

  /** To be called about as often as digests come. */
  public void round(Sink sink) {
    runs.removeIf(run -> ++run.idleRounds > MAX_IDLE_ROUNDS);
    underWay.removeIf(key -> !sink.isOnItsWay(key));
    boolean keptUp = underWay.isEmpty() && roomBytes <= 0;
    windowBytes =
        keptUp
            ? Math.min(MAX_WINDOW_BYTES, windowBytes + windowBytes / 2)
            : Math.max(MIN_WINDOW_BYTES, windowBytes / 2);
    roomBytes = windowBytes - underWay.stream().mapToInt(BlockKey::maxBytes).sum();
    for (Run run : runs) {
      long blocks = run.file.blockCount();
      for (long left = Math.min(blocks, MAX_SEARCHED_BLOCKS / runs.size());
          left > 0 && follow(run, run.file.key(run.nextBlock % blocks), sink);
          left--) {
        run.nextBlock++;
      }
    }
    Collections.rotate(runs, 1);
  }

  /** Returns whether it has dealt with the block, and can go on to the next. */
  private boolean follow(Run run, BlockKey block, Sink sink) {
    if (roomBytes <= 0 || run.allowanceBytes <= 0) {
      return false;
    }
    if (sink.holds(run.file, block)) {
      return true;
    }
    if (sink.peerHolds(block)) {
      return fetch(run, block, sink);
    }
    for (int slice = 0; slice < BlockKey.SLICES; slice++) {
      BlockKey key = block.withSlice(slice);
      if (key.offset() < run.file.sizeBytes()
          && sink.peerHolds(key)
          && !sink.holds(run.file, key)
          && !fetch(run, key, sink)) {
        return false;
      }
    }
    return true;
  }

  private boolean fetch(Run run, BlockKey key, Sink sink) {
    if (!sink.fetch(run.file, key)) {
      return false;
    }
    underWay.add(key);
    roomBytes -= key.maxBytes();
    run.allowanceBytes -= key.maxBytes();
    return true;
  }
}
