package spacefs.server.export;

import com.google.common.collect.ImmutableSet;
import com.google.common.collect.Range;
import com.google.common.collect.RangeSet;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.time.Instant;
import java.time.InstantSource;
import java.util.Collections;
import java.util.List;
import java.util.function.IntSupplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.BlockVersions;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.log.Claim;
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

  /** Hears of changes that were made directly in the export. */
  public interface Listener {
    void changedDirectly(ExportFile file);

    void ownerChanged(ExportFile file);

    /** The file has lost its last name. */
    void unlinked(ExportFile file);
  }

  private final ServerState state;
  private final KnownEvents events;
  private final Listener listener;
  private final IntSupplier sessions;
  private final InstantSource clock;
  private boolean hasMadeChanges;

  public Versions(
      ServerState state,
      KnownEvents events,
      Listener listener,
      IntSupplier sessions,
      InstantSource clock) {
    this.clock = clock;
    this.state = state;
    this.events = events;
    this.listener = listener;
    this.sessions = sessions;
  }

  public FileState stateOf(ExportFile file) {
    Statx stat = observe(file);
    FileRecord record = file.record;
    FileState.Builder result =
        FileState.newBuilder()
            .setFile(Wire.ref(file.id()))
            .setStamp(state.nextNumber())
            .setMode(stat.mode())
            .setLinks(record.nameCount(stat))
            .setUid(stat.uid())
            .setGid(stat.gid())
            .setRdev(stat.rdev())
            .setSize(stat.size())
            .setSectors(stat.sectors())
            .setAtime(Wire.time(stat.atime()))
            .setMtime(Wire.time(stat.mtime()))
            .setCtime(Wire.time(shownCtime(record, stat)))
            .setHasXattrs(record.hasXattrs)
            .setFirstMode(record.firstMode == stat.mode())
            .setImmutable(stat.isImmutable())
            .setAppendOnly(stat.isAppendOnly())
            .setReadOnly(file.volume.isReadOnly(file.handle()));
    Instant birth = stat.birth();
    if (birth != null) {
      result.setBirth(Wire.time(birth));
    }
    if (record.hasXattrs) {
      if (record.securityXattrs == null) {
        record.securityXattrs = new SecurityXattrs(file.handle());
      }
      record.securityXattrs.addTo(result);
    }
    if (file.isRegular()) {
      result
          .setRoomBytes(
              file.volume.roomBytes(file.handle(), stat) / Math.max(1, sessions.getAsInt()))
          .addAllVersions(record.versions.encode())
          .setWriter(record.writer)
          .setWriterSince(record.writerSince);
      file.volume.maxSizeBytes().ifPresent(result::setMaxSizeBytes);
    }
    return result.build();
  }

  /**
   * As {@link #stateOf}, with the room that a node needs to know of to log changes in a directory.
   */
  public FileState stateForWriter(ExportFile file) {
    FileState plain = stateOf(file);
    if (!file.isDirectory()) {
      return plain;
    }
    FileState.Builder result =
        plain.toBuilder()
            .setRoomBytes(
                file.volume.roomForNames(file.handle(), file.handle().stat())
                    / Math.max(1, sessions.getAsInt()));
    file.volume.maxSizeBytes().ifPresent(result::setMaxSizeBytes);
    return result.build();
  }

  /** Looks for a change that was made directly in the export. */
  @CanIgnoreReturnValue
  public Statx observe(ExportFile file) {
    Statx stat = file.handle().stat();
    boolean changed =
        file.changing == 0 && FileRecord.fingerprintOf(stat) != file.record.fingerprint;
    boolean ownerWasKnown = file.record.owner != null;
    if (noteOwner(file, stat) && (ownerWasKnown || changed)) {
      listener.ownerChanged(file);
    }
    if (!file.record.unlinked && file.record.nameCount(stat) == 0) {
      listener.unlinked(file);
    }
    file.record.unlinked = file.record.nameCount(stat) == 0;
    if (changed) {
      restart(file, stat);
      listener.changedDirectly(file);
    }
    return stat;
  }

  /** Records the file's owner and group, and returns whether they differ from the last record. */
  public boolean noteOwner(ExportFile file, Statx stat) {
    Long known = file.record.owner;
    if (known != null && known == stat.owner()) {
      return false;
    }
    file.record.owner = stat.owner();
    save(file);
    return true;
  }

  /** Fails unless the export could take a write to any part of the file. */
  public void requireWritable(ExportFile file) {
    if (file.handle().isReadOnly()) {
      throw new FsException(Errno.EROFS);
    }
    Statx stat = observe(file);
    if (stat.isImmutable() || stat.isAppendOnly()) {
      throw new FsException(Errno.EPERM);
    }
  }

  /** As {@link #observe}; returns whether there was such a change. */
  public boolean hasChanged(ExportFile file) {
    long before = file.record.versions.latest();
    observe(file);
    return file.record.versions.latest() != before;
  }

  /** The file may have changed, perhaps within the clock's tick in which it was last seen. */
  void observeClosely(ExportFile file) {
    if (file.record.racy && file.changing == 0) {
      file.record.fingerprint = FileRecord.UNKNOWN;
    }
    observe(file);
  }

  /** Another process may have written to the file, whatever its size and times say. */
  public void observeWrite(ExportFile file) {
    if (file.changing == 0) {
      file.record.fingerprint = FileRecord.UNKNOWN;
    } else {
      file.record.writtenMeanwhile = true;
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
    events.renewed(file.id());
    record.versions = BlockVersions.all(state.nextNumber());
    record.fingerprint = FileRecord.fingerprintOf(stat);
    record.hasXattrs = file.handle().hasXattrs();
    record.securityXattrs = null;
    record.racy = FileRecord.isRacy(stat, now());
    save(file);
  }

  /**
   * Runs a change to the names or attributes of {@code files}; their blocks keep their versions.
   */
  public void changeMetadata(List<ExportFile> files, Runnable change) {
    changeMetadata(files, null, change);
  }

  /**
   * The same. The change may leave the lock, since the files are retained and taken to be changing.
   *
   * @param ctime when the node's program made the change, if it was logged
   */
  public void changeMetadata(List<ExportFile> touched, @Nullable Instant ctime, Runnable change) {
    List<ExportFile> files = ImmutableSet.copyOf(touched).asList();
    files.forEach(this::observe);
    for (ExportFile file : files) {
      file.retain();
      file.changing++;
    }
    try {
      change.run();
    } finally {
      for (ExportFile file : files) {
        file.changing--;
        file.release();
      }
    }
    for (ExportFile file : files) {
      Statx stat = file.handle().stat();
      file.record.shownCtime = ctime != null ? ctime : file.changing > 0 ? stat.ctime() : null;
      file.record.unlinked = file.record.nameCount(stat) == 0;
      absorb(file, stat);
      checkWrittenMeanwhile(file);
    }
  }

  /**
   * Readies a regular file that a node has just made.
   *
   * @param mayLogMode whether the node may log the next mode
   */
  public void made(ExportFile file, boolean mayLogMode) {
    // The kernel's coarse clock would date this file before writes that nodes have already stamped.
    Instant now = clock.instant();
    // A default ACL can have given the file another mode than was asked for, and an ACL of its own.
    boolean hasAcl =
        file.record.hasXattrs && !SecurityXattrs.lacks(file.handle(), SecurityXattrs.ACCESS_ACL);
    file.record.firstMode = mayLogMode && !hasAcl ? file.handle().stat().mode() : 0;
    changeMetadata(List.of(file), () -> file.handle().setTimes(now, now));
  }

  /** Readies a file that a node made in its log at that time, and may have logged writes for. */
  public void madeInLog(ExportFile file, long node, Instant time) {
    events.renewed(file.id());
    file.record.writer = node;
    file.handle().setTimes(time, time);
    file.record.shownCtime = time;
    absorb(file, file.handle().stat());
  }

  /** Whether somebody other than {@code node} has written the file since that version and time. */
  public boolean isWrittenSince(ExportFile file, long node, long version, Instant time) {
    Statx stat = observe(file);
    FileRecord record = file.record;
    return file.isRegular()
        && !Claim.isUnchallenged(
            version, node, record.versions.latest(), record.writer, record.writerSince)
        // A crash renews versions too. The kernel's clock lags by a tick.
        && shownCtime(record, stat).plus(FileRecord.CLOCK_TICK).isAfter(time);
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
    file.volume.written();
    absorb(file, file.handle().stat());
    checkWrittenMeanwhile(file);
  }

  private void checkWrittenMeanwhile(ExportFile file) {
    if (file.record.writtenMeanwhile) {
      file.record.writtenMeanwhile = false;
      observeWrite(file);
    }
  }

  /**
   * Opens a regular file as its owner's program could when it opened it, whatever its mode is now.
   */
  public OpenFile open(ExportFile file, boolean forWriting) {
    if (!file.isRegular()) {
      throw new FsException(Errno.EINVAL, "not a regular file");
    }
    return own(file, openAsOwner(file, forWriting));
  }

  /** Opens an append-only regular file. Thread-safe. */
  public OpenFile openToAppend(ExportFile file) {
    return own(file, file.handle().openToAppend());
  }

  private OpenFile own(ExportFile file, OpenFile descriptor) {
    return descriptor.closedThrough(close -> events.close(file.id(), close));
  }

  private OpenFile openAsOwner(ExportFile file, boolean forWriting) {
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
    events.changed(file.id());
    file.record.securityXattrs = null;
    if (file.changing == 0) {
      file.record.fingerprint = FileRecord.fingerprintOf(stat);
      file.record.racy = false;
    }
    save(file);
  }

  Instant now() {
    return clock.instant();
  }

  void save(ExportFile file) {
    state.setFile(file.id(), file.record::stored);
  }

  private static Instant shownCtime(FileRecord record, Statx stat) {
    return record.shownCtime == null ? stat.ctime() : record.shownCtime;
  }
}
