package spacefs.node.writeback;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.time.Duration;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.log.LoggedFile;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.WriteBackState;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;

/** Empties the whole log for {@code spacefs sync}, and says what stands in the way. */
public final class Drain {
  private static final long POLL_MILLIS = 10;
  private static final int MAX_ERRORS_SHOWN = 10;

  private final Session session;
  private final FileTables files;
  private final Destager destager;
  private final Replay replay;
  private final ChangeSender changes;

  public Drain(
      Session session, FileTables files, Destager destager, Replay replay, ChangeSender changes) {
    this.session = session;
    this.files = files;
    this.destager = destager;
    this.replay = replay;
    this.changes = changes;
  }

  /** Returns when all that is logged now has been destaged, or throws if some of it cannot be. */
  public void await(Wait wait) {
    Map<WriteBackState, Long> marks = new LinkedHashMap<>();
    files.dirty().all().values().forEach(state -> marks.put(state, state.log().mark()));
    destager.hurry();
    wait.await(files.changes().synced());
    long since = destager.rounds();
    while (true) {
      marks.entrySet().removeIf(mark -> !mark.getKey().log().hasWritesBefore(mark.getValue()));
      if (marks.isEmpty()) {
        return;
      }
      // An old failure is not reported before it has been tried again.
      if (destager.rounds() > since + 1
          && marks.keySet().stream().allMatch(WriteBackState::isStuck)) {
        List<String> errors = errors();
        if (!errors.isEmpty()) {
          throw new FsException(Errno.EIO, errors.get(0));
        }
      }
      destager.hurry();
      wait.pause(POLL_MILLIS);
    }
  }

  /** Fails once for changes that were set aside or may be lost. */
  public void reportLosses() {
    try {
      replay.report();
    } finally {
      reportDamage(); // One failure stands for both, since `spacefs recover` lists both.
    }
    session.unsynced().reportAny();
  }

  private void reportDamage() {
    if (files.log().hasUnreportedDamage()) {
      files.log().setUnreportedDamage(false);
      throw new FsException(
          Errno.EIO, "the log disk was damaged; `spacefs recover` lists and saves what is left");
    }
  }

  /** Why writes are not reaching the server, each as a sentence. */
  public List<String> errors() {
    List<String> errors = new ArrayList<>();
    for (WriteBackState state : files.dirty().all().values()) {
      FsException failure = state.failure();
      if (failure != null && errors.size() < MAX_ERRORS_SHOWN) {
        errors.add(
            "Writes to "
                + new String(state.log().path(), UTF_8)
                + " cannot reach the server ("
                + failure.getMessage()
                + "); they stay in the log, and are sent once that is mended.");
      }
    }
    FsException syncFailure = changes.syncFailure();
    if (syncFailure != null) {
      errors.add(
          "The server cannot sync new names ("
              + syncFailure.getMessage()
              + "); they stay in the log until its disks are mended or have room.");
    }
    if (files.log().hasUnreportedDamage()) {
      errors.add(
          "The log disk was damaged, and writes were lost; check the disk under "
              + session.options().stateDir()
              + ", and run `spacefs recover` to see which files they were for.");
    }
    FsException logFailure = files.log().writeFailure();
    if (logFailure != null) {
      errors.add(
          "The log takes no writes ("
              + logFailure.getMessage()
              + "); make room or mend the disk, and it resumes by itself.");
    }
    Optional.ofNullable(session.link().refusal()).ifPresent(errors::add);
    return errors;
  }

  public Duration oldestEntry() {
    return Duration.ofNanos(
        files.dirty().all().values().stream()
            .map(WriteBackState::log)
            .filter(log -> log.summary() != null)
            .mapToLong(LoggedFile::ageNanos)
            .reduce(files.changes().ageNanos(), Math::max));
  }
}
