package spacefs.node;

import com.google.protobuf.ByteString;
import com.google.protobuf.InvalidProtocolBufferException;
import java.util.OptionalInt;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;
import spacefs.core.BlockVersions;
import spacefs.core.FileId;
import spacefs.core.FileMode;
import spacefs.core.FileView;
import spacefs.log.LoggedFile;
import spacefs.rpc.proto.FileState;

/** A file as this node knows it. Guarded by the node's lock, but for what is volatile. */
final class Inode {
  private static final byte[] UNKNOWN =
      FileState.newBuilder().setMode(FileMode.S_IFREG).build().toByteArray();

  final long number;
  final FileId id;
  final HeldTokens tokens = new HeldTokens();

  /** Of the server's copy; the log may reach further. */
  volatile long destagedSize;

  /** How far other nodes had logged when this one last heard. Only a hint. */
  volatile long loggedElsewhereEnd;

  BlockVersions versions = BlockVersions.all(0);

  /** As the server has it. */
  int mode = FileMode.S_IFREG;

  int uid;
  int gid;

  /** The kernel may still go by an earlier owner or group. */
  boolean ownerChanged;

  /** Whether the server would still take a logged mode. */
  boolean hasFirstMode;

  boolean hasXattrs;
  boolean mayHaveCapabilities;

  /** When the newest state arrived. */
  long stateAt;

  // Set by ExportRoom.
  long maxLoggedEnd = Long.MAX_VALUE;
  long roomEndsAt = Long.MAX_VALUE;

  /** About what the logged writes will take in the export. Those of an earlier run may take any. */
  long loggedDiskBytes = Long.MAX_VALUE;

  boolean attributesHeld;

  /** Of the newest grant, which a release must name. */
  long grantStamp;

  /** The kernel's references, open handles, and calls in progress. */
  long lookups;

  int holds;
  int tokenWaiters;

  /** It has no name left. */
  boolean unlinked;

  /** Whether another node knew the file when it lost its last name, and so may have it open. */
  boolean usedElsewhere;

  /** It goes as soon as nothing refers to it. */
  boolean unwanted;

  /** The same, but the kernel has only been asked to let go of it if it is unused. */
  boolean pruned;

  boolean evicted;
  boolean refusalLogged;

  /** The open handles that can read, and those of them that can write too. */
  int readHandles;

  int readWriteHandles;

  /** The last name that it was seen under. */
  @Nullable Inode parent;

  ByteString name = ByteString.EMPTY;

  /**
   * When the kernel was last given attributes to keep, or zero if it has dropped them since. Their
   * time-out proves nothing: it runs from when the reply arrives, however late that is.
   */
  long kernelAttributesAt;

  /** Times are on {@link NodeState#now}'s clock, where zero is long ago. */
  long recalledAt;

  /** Until then, other nodes change it too often for the kernel's caches to be of use. */
  long busyUntil;

  /** Until then, reads and writes go through the server. */
  long sharedUntil;

  boolean kernelHasPages;
  boolean everPaged;

  /** The size that the kernel was last told, or has written up to. */
  long kernelSize;

  /** The thread whose write past that size has just failed, or zero. */
  int failedExtender;

  /** The kernel was given an ACL while no recall would have come for it. */
  boolean kernelAclUnguarded;

  /** While stale pages are being dropped. The kernel gets no attributes until they are gone. */
  @Nullable CompletableFuture<?> pagesDropped;

  /** What those pages came from, once other nodes are free to change the file. */
  @Nullable FileView viewOfStalePages;

  /** While a directory is closed; see {@link NameInvalidator}. */
  @Nullable CompletableFuture<?> namesDropped;

  @Nullable Directory directory;
  volatile @Nullable Writing writing;

  // Kept encoded: a node knows very many files, and looks at few of them.
  private byte[] state = UNKNOWN;
  private long stamp;

  Inode(long number, FileId id) {
    this.number = number;
    this.id = id;
  }

  /** The server's state, but with the mode that this node has logged. */
  FileState state() {
    try {
      FileState stored = FileState.parseFrom(state);
      OptionalInt permissions = loggedMode();
      return permissions.isEmpty()
          ? stored
          : stored.toBuilder().setMode((mode & FileMode.S_IFMT) | permissions.getAsInt()).build();
    } catch (InvalidProtocolBufferException e) {
      throw new IllegalStateException(e);
    }
  }

  OptionalInt loggedMode() {
    LoggedFile.Summary logged = logged();
    return logged != null && hasFirstMode ? logged.mode() : OptionalInt.empty();
  }

  /** Takes a state, and returns true, unless a newer one has arrived first. */
  boolean update(FileState next) {
    if (next.getStamp() <= stamp) {
      return false;
    }
    ownerChanged |= stamp != 0 && (uid != next.getUid() || gid != next.getGid());
    stamp = next.getStamp();
    stateAt = NodeState.now();
    state =
        next.toBuilder()
            .clearVersions()
            .clearFile()
            .clearStamp()
            .clearRoomBytes()
            .clearMaxSizeBytes()
            .build()
            .toByteArray();
    mode = next.getMode();
    uid = next.getUid();
    gid = next.getGid();
    hasFirstMode = next.getFirstMode();
    destagedSize = next.getSize();
    unlinked = next.getLinks() == 0;
    hasXattrs = next.getHasXattrs();
    mayHaveCapabilities = hasXattrs && !next.getNoCapabilities();
    if (next.getVersionsCount() > 0) {
      versions = BlockVersions.decode(next.getVersionsList());
    }
    return true;
  }

  LoggedFile.@Nullable Summary logged() {
    Writing now = writing;
    return now == null ? null : now.log.summary();
  }

  /**
   * Needs no lock. A destage updates the size before it empties the log, so the log is read first.
   */
  long size() {
    LoggedFile.Summary logged = logged();
    return Math.max(logged == null ? 0 : logged.end(), destagedSize);
  }

  boolean isDroppingPages() {
    return pagesDropped != null && !pagesDropped.isDone();
  }

  boolean isDroppingNames() {
    return namesDropped != null && !namesDropped.isDone();
  }

  boolean isWriting() {
    // Pins first: a write fills the log before it lets go of its pin.
    return !tokens.pins().isEmpty() || logged() != null;
  }

  Directory directory() {
    if (directory == null) {
      directory = new Directory();
    }
    return directory;
  }

  /** The path within the export under which the file was last seen, for people to read. */
  ByteString path() {
    ByteString path = name;
    Inode above = parent;
    for (int depth = 0; above != null && above.parent != null && depth < 64; depth++) {
      path = above.name.concat(ByteString.copyFromUtf8("/")).concat(path);
      above = above.parent;
    }
    return path;
  }
}
