package spacefs.server.export;

import com.google.common.hash.Hashing;
import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import spacefs.core.BlockVersions;
import spacefs.core.FileId;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.StoredFile;
import spacefs.rpc.proto.StoredLink;
import spacefs.server.posix.Statx;

/** What the server knows of a file beyond what {@code stat} says: its names and its versions. */
final class FileRecord {
  /** Stands for the fingerprint while the server itself is changing the file. */
  static final long IN_FLUX = 0;

  /** Matches no file, since fingerprints are odd. */
  static final long UNKNOWN = 2;

  private static final int MAX_LINKS = 1024;
  static final Duration CLOCK_TICK = Duration.ofMillis(20);
  private static final Duration COARSE_CLOCK_TICK = Duration.ofSeconds(2);

  record Link(FileId parent, ByteString name) {
    static Link of(StoredLink stored) {
      return new Link(Wire.id(stored.getParent()), stored.getName());
    }

    StoredLink stored() {
      return StoredLink.newBuilder().setParent(Wire.ref(parent)).setName(name).build();
    }
  }

  /** Where the file was last seen, newest first. Each is checked when it is used. */
  final List<Link> links = new ArrayList<>(1);

  long fingerprint;
  BlockVersions versions;
  long writer;
  long writerSince;
  @Nullable Instant shownCtime;
  boolean hasXattrs;

  /** The mode that a node made the file with, until one sets another; otherwise zero. */
  int firstMode;

  /** As {@link Statx#owner} was last seen; null in a record from a release that did not note it. */
  @Nullable Long owner;

  /** The file was made without a name and has never had one. */
  boolean linkable;

  /** Empty unless the server runs as root and the filesystem has NFS handles. */
  ByteString fileHandle = ByteString.EMPTY;

  /** The id that the export would give the file, if a node has given it another. */
  @Nullable FileId exportId;

  /** The file had no name when it was last seen. Not stored. */
  boolean unlinked;

  /** Another process wrote to the file while the server was changing it. Not stored. */
  boolean writtenMeanwhile;

  /** Read when first needed, and dropped at each change of the file. Not stored. */
  @Nullable SecurityXattrs securityXattrs;

  /** Whether the file could change again without its fingerprint showing it. */
  boolean racy;

  FileRecord(BlockVersions versions) {
    this.versions = versions;
  }

  FileRecord(StoredFile stored) {
    this(BlockVersions.decode(stored.getVersionsList()));
    stored.getLinksList().forEach(link -> links.add(Link.of(link)));
    fingerprint = stored.getFingerprint();
    writer = stored.getWriter();
    writerSince = stored.getWriterSince();
    shownCtime = stored.hasShownCtime() ? Wire.instant(stored.getShownCtime()) : null;
    hasXattrs = stored.getHasXattrs();
    firstMode = stored.getFirstMode();
    owner = stored.hasOwner() ? stored.getOwner() : null;
    linkable = stored.getLinkable();
    fileHandle = stored.getFileHandle();
    exportId = stored.hasExportId() ? Wire.id(stored.getExportId()) : null;
  }

  static long fingerprintOf(Statx stat) {
    return Hashing.farmHashFingerprint64()
            .hashBytes(
                ByteBuffer.allocate(32)
                    .putLong(stat.size())
                    .putLong(Statx.nanos(stat.mtime()))
                    .putLong(Statx.nanos(stat.ctime()))
                    .putInt(stat.links())
                    .putInt(stat.mode())
                    .array())
            .asLong()
        | 1;
  }

  /** Whether the file could change again within the clock's tick, and so keep its fingerprint. */
  static boolean isRacy(Statx stat, Instant now) {
    Duration tick = Statx.nanos(stat.ctime()) % 1_000_000_000 == 0 ? COARSE_CLOCK_TICK : CLOCK_TICK;
    return stat.ctime().plus(tick).isAfter(now);
  }

  /** How many names the file has in the export. */
  int nameCount(Statx stat) {
    return Orphans.holds(this) ? stat.links() - 1 : stat.links();
  }

  /** Returns whether the link is new. */
  boolean addLink(Link link) {
    if (links.contains(link)) {
      return false;
    }
    links.add(0, link);
    if (links.size() > MAX_LINKS) {
      links.remove(MAX_LINKS / 2); // The first names and the latest are the likeliest to last.
    }
    return true;
  }

  StoredFile stored() {
    StoredFile.Builder stored =
        StoredFile.newBuilder()
            .setFingerprint(fingerprint)
            .addAllVersions(versions.encode())
            .setWriter(writer)
            .setWriterSince(writerSince)
            .setHasXattrs(hasXattrs)
            .setFirstMode(firstMode)
            .setLinkable(linkable)
            .setFileHandle(fileHandle);
    if (owner != null) {
      stored.setOwner(owner);
    }
    if (exportId != null) {
      stored.setExportId(Wire.ref(exportId));
    }
    links.forEach(link -> stored.addLinks(link.stored()));
    if (shownCtime != null) {
      stored.setShownCtime(Wire.time(shownCtime));
    }
    return stored.build();
  }
}
