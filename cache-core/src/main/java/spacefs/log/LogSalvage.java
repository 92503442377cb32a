package spacefs.log;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import spacefs.core.Damage;
import spacefs.core.FileId;

/**
 * Takes out of a damaged log the files that can no longer be trusted, and keeps what is left of
 * their writes.
 *
 * <p>A lost batch was either a write or the removal of destaged ones. Applying the rest of that
 * file would leave a hole in it, or put old bytes over newer ones. Each batch concerns one file, so
 * the other files are safe if the damaged batch still shows which.
 */
final class LogSalvage {
  private static final String ALL_LOST =
      "the log disk was damaged, and writes to this file may be lost";
  private static final String SUSPECT =
      "the log disk was damaged, and part of these writes may be lost";
  private static final String UNKNOWN =
      "the log disk was damaged, and writes to files that are not listed may be lost";

  private LogSalvage() {}

  static void run(LogDisk log, List<Damage> damage, KeptWrites kept) {
    if (damage.isEmpty() && log.recovered().stream().noneMatch(LoggedFile::isDamaged)) {
      return;
    }
    log.setUnreportedDamage(true);
    Map<FileId, byte[]> paths = new HashMap<>();
    boolean unknown = false;
    for (Damage lost : damage) {
      FileId file = fileOf(lost);
      if (file == null) {
        unknown = true;
      } else {
        paths.merge(file, pathIn(lost), (one, other) -> one.length > 0 ? one : other);
      }
    }
    for (LoggedFile file : log.recovered()) {
      byte[] lostPath = paths.remove(file.id());
      if (lostPath != null && file.path().length == 0) {
        named(file, lostPath);
      }
      if (lostPath != null || unknown || file.isDamaged()) {
        kept.keep(file, lostPath != null ? KeptWrites.DAMAGED : SUSPECT);
      }
    }
    paths.forEach((id, path) -> kept.noteLoss(named(log.file(id), path), ALL_LOST));
    if (unknown) {
      kept.noteLoss(named(log.file(new FileId(0, 0)), "(unknown)".getBytes(UTF_8)), UNKNOWN);
    }
    log.sync();
  }

  /** Any key may be the damaged one, so it takes two or more that all name the same file. */
  private static @Nullable FileId fileOf(Damage lost) {
    List<@Nullable FileId> files =
        lost.changes().stream()
            .<@Nullable FileId>map(change -> LogFormat.fileOf(change.key()))
            .toList();
    return files.size() > 1 && files.stream().distinct().count() == 1 ? files.get(0) : null;
  }

  private static byte[] pathIn(Damage lost) {
    return lost.changes().stream()
        .filter(change -> change.key()[0] == LogFormat.PATH)
        .map(Damage.Change::value)
        .findFirst()
        .orElse(new byte[0]);
  }

  @CanIgnoreReturnValue
  private static LoggedFile named(LoggedFile file, byte[] path) {
    String inode = "(inode " + Long.toUnsignedString(file.id().inode()) + ")";
    file.setPath(path.length > 0 ? path : inode.getBytes(UTF_8));
    return file;
  }
}
