package spacefs.node.inode;

import com.google.common.collect.Comparators;
import java.time.Instant;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileMode;
import spacefs.rpc.PackedListing;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.SetAttributes;

/**
 * What {@code stat} shows of a file, but for its size.
 *
 * @param birth null if it is not known
 * @param rest the fields of the file's state that are seldom set; most files share one instance
 */
public record Attributes(
    int mode,
    int links,
    int uid,
    int gid,
    long sectors,
    Instant atime,
    Instant mtime,
    Instant ctime,
    @Nullable Instant birth,
    FileState rest) {
  private static final FileState PLAIN = FileState.getDefaultInstance();
  private static final FileState WITH_XATTRS = FileState.newBuilder().setHasXattrs(true).build();

  /** Of a file that the node has only heard of. */
  static Attributes unknown(int type) {
    return new Attributes(
        type, 1, 0, 0, 0, Instant.EPOCH, Instant.EPOCH, Instant.EPOCH, null, PLAIN);
  }

  static Attributes of(FileState state) {
    FileState.Builder rest =
        FileState.newBuilder()
            .setRdev(state.getRdev())
            .setWriter(state.getWriter())
            .setWriterSince(state.getWriterSince())
            .setFirstMode(state.getFirstMode())
            .setImmutable(state.getImmutable())
            .setAppendOnly(state.getAppendOnly())
            .setReadOnly(state.getReadOnly());
    FileState built = copyXattrs(state, rest).build();
    return new Attributes(
        state.getMode(),
        state.getLinks(),
        state.getUid(),
        state.getGid(),
        state.getSectors(),
        Wire.instant(state.getAtime()),
        Wire.instant(state.getMtime()),
        Wire.instant(state.getCtime()),
        state.hasBirth() ? Wire.instant(state.getBirth()) : null,
        built.getSerializedSize() == 0 ? PLAIN : built);
  }

  static Attributes of(PackedListing.Covered file, boolean readOnly) {
    FileState rest = file.hasXattrs() ? WITH_XATTRS : PLAIN;
    return new Attributes(
        file.mode(),
        1,
        file.uid(),
        file.gid(),
        file.sectors(),
        file.atime(),
        file.mtime(),
        file.ctime(),
        file.birth(),
        readOnly ? rest.toBuilder().setReadOnly(true).build() : rest);
  }

  /**
   * Of a file that is made now in this directory, and gets the same security label if that has one.
   */
  public Attributes child(int newMode, int newUid, int newGid, Instant now) {
    boolean directory = FileMode.isDirectory(newMode);
    return new Attributes(
        newMode,
        directory && countsSubdirectories() ? 2 : 1,
        newUid,
        newGid,
        directory ? sectors : 0,
        now,
        now,
        now,
        null,
        rest.getHasXattrs() ? copyXattrs(rest, FileState.newBuilder()).build() : PLAIN);
  }

  private static FileState.Builder copyXattrs(FileState from, FileState.Builder to) {
    to.setHasXattrs(from.getHasXattrs()).setNoCapabilities(from.getNoCapabilities());
    return from.hasAccessAcl() ? to.setAccessAcl(from.getAccessAcl()) : to;
  }

  /** On Btrfs, a directory always has one link. */
  private boolean countsSubdirectories() {
    return links > 1;
  }

  /** Whether it is known to have neither an ACL nor capabilities. */
  public boolean hasPlainRights() {
    return !rest.getHasXattrs()
        || (rest.getNoCapabilities() && rest.hasAccessAcl() && rest.getAccessAcl().isEmpty());
  }

  /** Of a directory whose names have changed, with so many more subdirectories. */
  public Attributes withNamesChanged(int subdirectories, Instant now) {
    return new Attributes(
        mode,
        countsSubdirectories() ? links + subdirectories : links,
        uid,
        gid,
        sectors,
        atime,
        now,
        now,
        birth,
        rest);
  }

  public Attributes withLinks(int newLinks, Instant now) {
    return new Attributes(mode, newLinks, uid, gid, sectors, atime, mtime, now, birth, rest);
  }

  public Attributes with(SetAttributes set, Instant now) {
    return new Attributes(
        set.hasMode() ? (mode & FileMode.S_IFMT) | set.getMode() : mode,
        links,
        set.hasUid() ? set.getUid() : uid,
        set.hasGid() ? set.getGid() : gid,
        sectors,
        set.hasAtime() ? Wire.instant(set.getAtime()) : atime,
        set.hasMtime() ? Wire.instant(set.getMtime()) : mtime,
        now,
        birth,
        rest);
  }

  /**
   * These, with what a destage has done to the file on the server while later changes are logged.
   */
  Attributes over(Attributes stored, boolean keepMtime) {
    return new Attributes(
        mode,
        links,
        uid,
        gid,
        stored.sectors,
        atime,
        keepMtime ? mtime : stored.mtime,
        Comparators.max(ctime, stored.ctime),
        stored.birth,
        stored.rest);
  }
}
