package spacefs.server.export;

import com.google.protobuf.ByteString;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileId;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.rpc.PackedListing;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.StoredFile;
import spacefs.rpc.proto.StoredLink;
import spacefs.server.posix.Handle;
import spacefs.server.posix.Identity;
import spacefs.server.posix.OpenFile;
import spacefs.server.posix.Statx;

/**
 * One page of a directory, read without the loop's lock and without opening its files.
 *
 * <p>A file that the server has not met gets its record here, because a request for a block names
 * the file only by its id, even after a restart. Whatever changes a file also saves its record, so
 * an entry whose record has not been saved since the scan began is still true.
 */
public final class DirectoryScan implements AutoCloseable {
  /**
   * One name.
   *
   * @param id null if only opening the file can tell
   * @param plain null unless a directory's token could cover the file
   * @param newRecord what to store if the file is covered
   */
  public record Entry(
      OpenFile.Dirent dirent,
      @Nullable FileId id,
      PackedListing.@Nullable Covered plain,
      @Nullable StoredFile newRecord) {}

  private final ExportFile directory;
  private final long tag;
  private final ServerState state;
  private final Descriptors descriptors;
  private final ServerState.RecordReader records;
  private final long newVersion;
  private final Instant beganAt;
  private final List<Entry> entries = new ArrayList<>();
  private boolean last;

  DirectoryScan(
      ExportFile directory, long tag, ServerState state, Descriptors descriptors, Instant beganAt) {
    this.beganAt = beganAt;
    this.directory = directory;
    this.tag = tag;
    this.state = state;
    this.descriptors = descriptors;
    records = state.new RecordReader();
    newVersion = state.nextNumber();
    directory.retain();
  }

  /** Reads the page that begins at this cookie. Needs no lock. */
  public void read(long cookie) {
    try (OpenFile names = directory.handle().open(false)) {
      names.seek(cookie, 0);
      for (OpenFile.Dirent dirent : names.nextNames()) {
        entries.add(describe(dirent));
      }
      last = names.isAtEnd();
    }
  }

  private Entry describe(OpenFile.Dirent dirent) {
    try {
      Statx stat = Handle.isDot(dirent.name()) ? null : directory.handle().statChild(dirent.name());
      if (stat != null
          && directory.volume.contains(stat)
          && stat.links() == 1
          && (FileMode.isRegular(stat.mode()) || FileMode.isSymlink(stat.mode()))) {
        return describe(dirent, stat);
      }
    } catch (FsException e) {
      // Opening the file will meet the same error, and knows what to do with it.
    }
    return new Entry(dirent, null, null, null);
  }

  private Entry describe(OpenFile.Dirent dirent, Statx stat) {
    ByteString fileHandle = directory.handle().fileHandleOfChild(dirent.name());
    FileId id = new FileId(stat.inode() ^ tag, Handle.generation(fileHandle, stat));
    StoredFile stored = records.read(id);
    if (stored != null && stored.hasAlias()) {
      id = Wire.id(stored.getAlias());
      stored = records.read(id);
    }
    StoredLink link = new FileRecord.Link(directory.id(), dirent.name()).stored();
    StoredFile newRecord = null;
    if (stored == null && !ServerState.isReserved(id) && !FileRecord.isRacy(stat, beganAt)) {
      newRecord =
          StoredFile.newBuilder()
              .addLinks(link)
              .setFingerprint(FileRecord.fingerprintOf(stat))
              .addVersions(0)
              .addVersions(newVersion)
              .setHasXattrs(directory.handle().childHasXattrs(dirent.name()))
              .setOwner(stat.owner())
              .setFileHandle(Identity.isRoot() ? fileHandle : ByteString.EMPTY)
              .build();
      stored = newRecord;
    }
    return new Entry(
        dirent,
        id,
        stored != null && matches(stored, stat, link) ? plain(stat, stored) : null,
        newRecord);
  }

  private boolean matches(StoredFile stored, Statx stat, StoredLink link) {
    return stored.getFingerprint() == FileRecord.fingerprintOf(stat)
        && stored.getOwner() == stat.owner()
        && stored.getVersionsCount() == 2
        && state.trusts(stored.getVersions(1))
        && stored.getLinksList().contains(link)
        && !stat.isImmutable()
        && !stat.isAppendOnly();
  }

  private static PackedListing.@Nullable Covered plain(Statx stat, StoredFile stored) {
    PackedListing.Covered file =
        new PackedListing.Covered(
            stat.mode(),
            stat.uid(),
            stat.gid(),
            stat.size(),
            stat.sectors(),
            stored.getVersions(1),
            stat.atime(),
            stat.mtime(),
            stored.hasShownCtime() ? Wire.instant(stored.getShownCtime()) : stat.ctime(),
            stat.birth(),
            stored.getHasXattrs());
    return file.fits() ? file : null;
  }

  public List<Entry> entries() {
    return entries;
  }

  public boolean isLast() {
    return last;
  }

  public boolean isReadOnly() {
    return directory.volume.isReadOnly(directory.handle());
  }

  /** Whether nothing has happened to the file since it was read. */
  public boolean stands(FileId id) {
    return records.stands(id) && !descriptors.isChanging(id);
  }

  /** A node is being told of the file. */
  public void keep(FileId id, Entry entry) {
    if (entry.newRecord != null) {
      state.setFile(id, entry.newRecord);
    }
  }

  @Override
  public void close() {
    records.close();
    directory.release();
  }
}
