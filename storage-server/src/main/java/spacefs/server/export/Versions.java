package spacefs.server.export;

import com.google.common.collect.Range;
import com.google.common.collect.RangeSet;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.time.Duration;
import java.time.Instant;
import java.util.Collections;
import java.util.List;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.BlockVersions;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Logged;
import spacefs.server.posix.Identity;
import spacefs.server.posix.OpenFile;
import spacefs.server.posix.Statx;

/**
 * Keeps each file's versions true to its contents. A change by the server gives new versions to the
 * blocks that it touched. Any other change shows in the file's fingerprint, and gives a new version
 * to all of them.
 */
public final class Versions {
  private static final Logger LOG = LoggerFactory.getLogger(Versions.class);
  private static final Duration CLOCK_TICK = Duration.ofMillis(20);
  private static final Duration COARSE_CLOCK_TICK = Duration.ofSeconds(2);

  private final ServerState state;
  private final Consumer<ExportFile> changedDirectly;
  private boolean hasMadeChanges;

  public Versions(ServerState state, Consumer<ExportFile> changedDirectly) {
    this.state = state;
    this.changedDirectly = changedDirectly;
  }

  public FileState stateOf(ExportFile file) {
    Statx stat = observe(file);
    FileRecord record = file.record;
    FileState.Builder result =
        FileState.newBuilder()
            .setFile(Wire.ref(file.id()))
            .setStamp(state.nextNumber())
            .setMode(stat.mode())
            .setLinks(Orphans.holds(record) ? stat.links() - 1 : stat.links())
            .setUid(stat.uid())
            .setGid(stat.gid())
            .setRdev(stat.rdev())
            .setSize(stat.size())
            .setSectors(stat.sectors())
            .setAtime(Wire.time(stat.atime()))
            .setMtime(Wire.time(stat.mtime()))
            .setCtime(Wire.time(shownCtime(record, stat)))
            .setHasXattrs(record.hasXattrs)
            .setFirstMode(record.firstMode == stat.mode());
    if (file.isRegular()) {
      result
          .addAllVersions(record.versions.encode())
          .setWriter(record.writer)
          .setWriterSince(record.writerSince);
    }
    return result.build();
  }

  /** Looks for a change that was made directly in the export. */
  @CanIgnoreReturnValue
  public Statx observe(ExportFile file) {
    Statx stat = file.handle().stat();
    if (file.changing == 0 && FileRecord.fingerprintOf(stat) != file.record.fingerprint) {
      restart(file, stat);
      changedDirectly.accept(file);
    }
    return stat;
  }

  /** As {@link #observe}; returns whether there was such a change. */
  public boolean hasChanged(ExportFile file) {
    long before = file.record.versions.latest();
    observe(file);
    return file.record.versions.latest() != before;
  }

  /** Something wrote to the file, perhaps within the tick in which it was last seen. */
  void observeWrite(ExportFile file) {
    if (file.record.racy && file.changing == 0) {
      file.record.fingerprint = FileRecord.UNKNOWN;
    }
    observe(file);
  }

  /** Forgets what was known of the contents. */
  void restart(ExportFile file, Statx stat) {
    FileRecord record = file.record;
    if (record.fingerprint != FileRecord.IN_FLUX) {
      record.writer = 0; // Otherwise the server died in the middle of that node's write.
      record.shownCtime = null;
    }
    record.versions = BlockVersions.all(state.nextNumber());
    record.fingerprint = FileRecord.fingerprintOf(stat);
    record.hasXattrs = file.handle().hasXattrs();
    Duration tick = Statx.nanos(stat.ctime()) % 1_000_000_000 == 0 ? COARSE_CLOCK_TICK : CLOCK_TICK;
    record.racy = stat.ctime().plus(tick).isAfter(Instant.now());
    save(file);
  }

  /**
   * Runs a change to the names or attributes of {@code files}; their blocks keep their versions.
   */
  public void changeMetadata(List<ExportFile> files, Runnable change) {
    files.forEach(this::observe);
    change.run();
    for (ExportFile file : files) {
      Statx stat = file.handle().stat();
      file.record.shownCtime = file.changing > 0 ? stat.ctime() : null;
      absorb(file, stat);
    }
  }

  /**
   * Readies a regular file that a node has just made.
   *
   * @param firstMode its mode, if the node may log the next one; otherwise zero
   */
  public void made(ExportFile file, int firstMode) {
    // The kernel's coarse clock would date this file before writes that nodes have already stamped.
    Instant now = Instant.now();
    file.record.firstMode = firstMode;
    changeMetadata(List.of(file), () -> file.handle().setTimes(now, now));
  }

  /** A node has set the mode, which overrides any that was logged before. */
  public void modeSet(ExportFile file) {
    file.record.firstMode = 0;
    save(file);
  }

  /** Applies the mode that a node has logged, if any, unless the file has had another since. */
  public void applyLoggedMode(ExportFile file, Logged logged) {
    if (!logged.hasMode()) {
      return;
    }
    int permissions = logged.getMode();
    Instant ctime = Wire.instant(logged.getCtime());
    FileRecord record = file.record;
    Statx stat = observe(file);
    if (record.firstMode != stat.mode() || !FileMode.onlyOpensUp(stat.mode(), permissions)) {
      return;
    }
    try {
      file.handle().chmod(permissions);
    } catch (FsException e) {
      // The file's data must not be held up for it.
      LOG.warn("Inode {} keeps the mode that it was made with: {}", stat.inode(), e.getMessage());
    }
    record.firstMode = 0;
    record.shownCtime = Collections.max(List.of(shownCtime(record, stat), ctime));
    absorb(file, file.handle().stat());
  }

  public void changeXattrs(ExportFile file, Runnable change) {
    changeMetadata(
        List.of(file),
        () -> {
          change.run();
          file.record.hasXattrs = file.handle().hasXattrs();
        });
  }

  /**
   * Comes before a write that runs outside the lock.
   *
   * @param ctime when the node's program wrote, if this is a destage
   */
  public void beginWrite(ExportFile file, long node, @Nullable Instant ctime) {
    FileRecord record = file.record;
    Instant shown = shownCtime(record, observe(file));
    record.shownCtime = ctime == null ? null : Collections.max(List.of(shown, ctime));
    if (record.writer != node) {
      record.writer = node;
      record.writerSince = record.versions.latest();
    }
    record.fingerprint = FileRecord.IN_FLUX;
    file.changing++;
    save(file);
  }

  /** Comes after it, even if it failed. */
  public void endWrite(ExportFile file, RangeSet<Long> blocks) {
    long version = state.nextNumber();
    for (Range<Long> range : blocks.asRanges()) {
      file.record.versions =
          file.record.versions.with(range.lowerEndpoint(), range.upperEndpoint(), version);
    }
    file.changing--;
    absorb(file, file.handle().stat());
  }

  /**
   * Opens a regular file as its owner's program could when it opened it, whatever its mode is now.
   */
  public OpenFile open(ExportFile file, boolean forWriting) {
    if (!file.isRegular()) {
      throw new FsException(Errno.EINVAL, "not a regular file");
    }
    try {
      return file.handle().open(forWriting);
    } catch (FsException e) {
      if (e.errno() != Errno.EACCES || Identity.isRoot()) {
        throw e;
      }
      Statx stat = observe(file);
      try {
        file.handle().chmod(stat.mode() | 0600);
      } catch (FsException notOwner) {
        throw e;
      }
      try {
        return file.handle().open(forWriting);
      } finally {
        file.handle().chmod(stat.mode());
        file.record.shownCtime = shownCtime(file.record, stat);
        absorb(file, file.handle().stat());
      }
    }
  }

  /** The descriptor is shared, and lasts as long as the file is retained. */
  public OpenFile reader(ExportFile file) {
    return file.reader(() -> open(file, false));
  }

  /** Whether the server has changed any file since it started. */
  public boolean hasMadeChanges() {
    return hasMadeChanges;
  }

  private void absorb(ExportFile file, Statx stat) {
    hasMadeChanges = true;
    if (file.changing == 0) {
      file.record.fingerprint = FileRecord.fingerprintOf(stat);
      file.record.racy = false;
    }
    if (!file.isDirectory()) { // A directory has no versions to lose.
      save(file);
    }
  }

  void save(ExportFile file) {
    state.setFile(file.id(), file.record.stored());
  }

  private static Instant shownCtime(FileRecord record, Statx stat) {
    return record.shownCtime == null ? stat.ctime() : record.shownCtime;
  }
}
