package spacefs.core;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.OptionalLong;
import java.util.stream.Stream;
import org.slf4j.LoggerFactory;
import spacefs.core.WalFile.Condition;

/**
 * Checks a store's write-ahead log before RocksDB replays it, since RocksDB takes any bad byte for
 * the end of the log and silently drops all that follows.
 *
 * <p>A fault is a tear, which loses nothing that was promised, if it lies past the last sync and
 * either looks like a last write that was cut off or the machine has since restarted. The log then
 * ends there. Any other fault is {@link Damage}: it is noted, and the log is written again with all
 * its intact batches.
 */
final class WalRepair {
  /** Past this many, the damage is noted as a whole. */
  private static final int MAX_DAMAGED_BATCHES = 1000;

  private record Broken(WalBatch numbers, Condition condition, Damage damage) {}

  private final OptionalLong syncedSequence;
  private final boolean tearsAnywhere;
  private final List<Damage> found = new ArrayList<>();

  /** What has been met since the last intact batch. */
  private final List<Broken> broken = new ArrayList<>();

  private long nextSequence = -1;
  private long intactBatches;
  private boolean torn;
  private boolean needsRewrite;

  private WalRepair(OptionalLong syncedSequence, boolean restarted) {
    this.syncedSequence = syncedSequence;
    // Without a mark, as in the log of an older release, all of the log may have been synced.
    tearsAnywhere = restarted && syncedSequence.isPresent();
  }

  /**
   * The caller holds the store's lock. Returns the last sequence number that is either in the log
   * or has been noted as damaged.
   */
  static long run(Path store, OptionalLong syncedSequence) throws IOException {
    List<Path> files = filesIn(store);
    if (files.isEmpty()) {
      return 0;
    }
    Instant written = Files.getLastModifiedTime(files.get(files.size() - 1)).toInstant();
    WalRepair repair = new WalRepair(syncedSequence, written.isBefore(bootTime()));
    for (Path file : files) {
      WalFile.read(file, repair::visit);
    }
    repair.checkTail();
    if (!repair.found.isEmpty()) {
      LoggerFactory.getLogger(WalRepair.class)
          .error("The write-ahead log in {} is damaged; keeping all that can be read", store);
      Damage.note(
          store,
          repair.found.size() > MAX_DAMAGED_BATCHES ? List.of(Damage.UNKNOWN) : repair.found);
    }
    if (repair.needsRewrite) {
      for (Path file : files) {
        repair.rewrite(file);
      }
      Durable.sync(store);
    }
    return repair.nextSequence - 1;
  }

  private static List<Path> filesIn(Path store) throws IOException {
    try (Stream<Path> files = Files.list(store)) {
      return files
          .filter(file -> file.getFileName().toString().matches("[0-9]+\\.log"))
          .sorted(
              Comparator.<Path>comparingInt(file -> file.toString().length())
                  .thenComparing(Comparator.naturalOrder()))
          .toList();
    }
  }

  private static Instant bootTime() {
    try (Stream<String> lines = Files.lines(Path.of("/proc/stat"))) {
      return lines
          .filter(line -> line.startsWith("btime "))
          .map(line -> Instant.ofEpochSecond(Long.parseLong(line.substring("btime ".length()))))
          .findFirst()
          .orElse(Instant.MIN);
    } catch (IOException e) {
      return Instant.MIN;
    }
  }

  private void visit(byte[] batch, Condition condition) {
    if (torn) {
      return;
    }
    WalBatch numbers = WalBatch.of(batch);
    if (condition != Condition.INTACT) {
      broken.add(new Broken(numbers, condition, new Damage(WalBatch.changesIn(batch))));
      return;
    }
    if (nextSequence < 0 ? !broken.isEmpty() : numbers.firstSequence() > nextSequence) {
      needsRewrite = true;
      torn = tearsAnywhere && isPastLastSync(numbers.firstSequence());
      if (torn) {
        return;
      }
      noteBroken(numbers.firstSequence());
    }
    broken.clear();
    intactBatches++;
    nextSequence = numbers.nextSequence();
  }

  /**
   * At the very start of the log, the first number that is missing is not known. If it had been
   * synced, the store finds itself short of its mark when it opens.
   */
  private boolean isPastLastSync(long followingSequence) {
    return (nextSequence < 0 ? followingSequence - 1 : nextSequence) > syncedSequence.orElse(0);
  }

  private void checkTail() {
    if (torn || broken.isEmpty()) {
      return;
    }
    Broken first = broken.get(0);
    boolean synced = nextSequence >= 0 && nextSequence <= syncedSequence.orElse(0);
    if (synced || (first.condition == Condition.ALTERED && !tearsAnywhere)) {
      long end = nextSequence < 0 ? 0 : nextSequence + first.damage.changes().size();
      noteBroken(end);
      nextSequence = end;
    }
  }

  /** The broken batches say what was lost only if they account for every missing number. */
  private void noteBroken(long followingSequence) {
    long expected = nextSequence;
    boolean accounted = true;
    for (Broken each : broken) {
      accounted &= expected < 0 || expected == each.numbers.firstSequence();
      expected = each.numbers.nextSequence();
      found.add(each.damage);
    }
    if (!accounted || expected != followingSequence) {
      found.add(Damage.UNKNOWN);
    }
  }

  /** Keeps the intact batches that come before any tear. */
  private void rewrite(Path file) throws IOException {
    Path draft = file.resolveSibling("REPAIRED");
    try {
      try (WalFile.Writer out = new WalFile.Writer(draft)) {
        WalFile.read(
            file,
            (batch, condition) -> {
              if (condition == Condition.INTACT && intactBatches-- > 0) {
                out.append(batch);
              }
            });
      }
      Files.move(draft, file, StandardCopyOption.ATOMIC_MOVE);
    } finally {
      Files.deleteIfExists(draft);
    }
  }
}
