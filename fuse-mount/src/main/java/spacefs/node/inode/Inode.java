package spacefs.node.inode;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.OptionalInt;
import org.jspecify.annotations.Nullable;
import spacefs.core.BlockVersions;
import spacefs.core.FileId;
import spacefs.core.FileMode;
import spacefs.core.FileView;
import spacefs.log.LoggedFile;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.SetAttributes;
import spacefs.rpc.proto.TokenMode;

/**
 * A file as this node knows it: the server's last word on it, and its parts. Only {@link
 * InodeTable} gives it new states and counts what refers to it.
 */
public final class Inode {
  private static final BlockVersions NO_VERSIONS = BlockVersions.all(0);
  private static final int MAX_PATH_DEPTH = 64;

  private final long number;
  private final FileId id;
  private final HeldTokens tokens = new HeldTokens();
  private final KernelCopy kernel = new KernelCopy();
  private final ExportRoom.Share room = new ExportRoom.Share();
  private @Nullable Directory directory;
  private volatile @Nullable WriteBackState writeBack;

  // The newest state.
  private Attributes attributes;
  private long stamp;
  private long stateAt;

  private boolean mayHaveCapabilities;
  private boolean unlinked;
  private BlockVersions versions = NO_VERSIONS;
  private volatile long destagedSize;

  // From the newest grant.
  private long grantStamp;
  private boolean attributeToken;
  private boolean usedElsewhere;
  private volatile long loggedElsewhereEnd;

  /** The directory whose token covers the file, if its tokens are not its own. */
  private @Nullable Inode coveredBy;

  /** Whether the server has it down as known to this node, and so must hear when it is not. */
  private boolean registered = true;

  /** See {@link #delegation()}. */
  private long delegation;

  // The last logged changes to the file and to its mtime that the server has yet to apply, or zero.
  private long lastChange;
  private long lastMtimeChange;

  /** The kernel's references. */
  private long lookups;

  /** Open handles, calls in progress, and being dirty. */
  private int holds;

  private Fate fate = Fate.KEPT;

  // The last name that it was seen under.
  private @Nullable Inode parent;
  private ByteString name = ByteString.EMPTY;

  /** What is to become of the inode. All but the first go as soon as nothing refers to them. */
  enum Fate {
    KEPT,
    /** The kernel has been asked to let go of it if it is unused. */
    PRUNED,
    /** The kernel may lose its name too. */
    UNWANTED,
    EVICTED
  }

  Inode(long number, FileId id, int mode) {
    this.number = number;
    this.id = id;
    attributes = Attributes.unknown(mode);
  }

  /** What the kernel calls it. Needs no lock. */
  public long number() {
    return number;
  }

  /** Needs no lock. */
  public FileId id() {
    return id;
  }

  public HeldTokens tokens() {
    return tokens;
  }

  public KernelCopy kernel() {
    return kernel;
  }

  public ExportRoom.Share room() {
    return room;
  }

  public Directory directory() {
    if (directory == null) {
      directory = new Directory();
    }
    return directory;
  }

  /** Notes what a name in this directory stands for. */
  @CanIgnoreReturnValue
  public Directory.Name bind(ByteString child, @Nullable Inode inode) {
    if (inode != null) {
      inode.seenAs(this, child);
    }
    return directory().bind(child, inode);
  }

  /** Null if no name in it is cached. */
  public @Nullable Directory cachedDirectory() {
    return directory;
  }

  /** Null if this node has never written to the file. Needs no lock. */
  public @Nullable WriteBackState writeBack() {
    return writeBack;
  }

  void startWriteBack(WriteBackState first) {
    writeBack = first;
  }

  /** The server's, with the changes that this node has logged, but without its writes. */
  public Attributes attributes() {
    OptionalInt permissions = loggedMode();
    return permissions.isEmpty()
        ? attributes
        : attributes.with(
            SetAttributes.newBuilder().setMode(permissions.getAsInt()).build(), attributes.ctime());
  }

  /** When the state arrived. */
  public long stateAt() {
    return stateAt;
  }

  /** Without a mode that is logged with the writes. */
  public int mode() {
    return attributes.mode();
  }

  public boolean isDirectory() {
    return FileMode.isDirectory(mode());
  }

  public boolean isRegular() {
    return FileMode.isRegular(mode());
  }

  public int uid() {
    return attributes.uid();
  }

  public int gid() {
    return attributes.gid();
  }

  /** Whether the server would still take a logged mode. */
  public boolean hasFirstMode() {
    return attributes.rest().getFirstMode();
  }

  public OptionalInt loggedMode() {
    LoggedFile.Summary logged = logged();
    return logged != null && hasFirstMode() ? logged.mode() : OptionalInt.empty();
  }

  public boolean hasXattrs() {
    return attributes.rest().getHasXattrs();
  }

  public boolean mayHaveCapabilities() {
    return mayHaveCapabilities;
  }

  public void capabilitiesRemoved() {
    mayHaveCapabilities = false;
  }

  public BlockVersions versions() {
    return versions;
  }

  public FileView view(long export) {
    return new FileView(export, id, destagedSize, versions);
  }

  /** Null if nothing is logged. Needs no lock. */
  public LoggedFile.@Nullable Summary logged() {
    WriteBackState now = writeBack;
    return now == null ? null : now.log().summary();
  }

  /**
   * Needs no lock. A destage updates the size before it empties the log, so the log is read first.
   */
  public long size() {
    LoggedFile.Summary logged = logged();
    return Math.max(logged == null ? 0 : logged.end(), destagedSize);
  }

  /** How far other nodes had logged when this one last heard. Only a hint, and needs no lock. */
  public long loggedElsewhereEnd() {
    return loggedElsewhereEnd;
  }

  public boolean isWriting() {
    // Pins first: a write fills the log before it lets go of its pin.
    return !tokens.pins().isEmpty() || logged() != null;
  }

  public boolean hasAttributeToken() {
    return attributeToken;
  }

  public void giveUpAttributeToken() {
    attributeToken = false;
  }

  /** Takes a state, and returns true, unless a newer one has arrived first. */
  boolean update(FileState next, long nowNanos) {
    return next.getStamp() > stamp
        && update(
            next.getStamp(),
            Attributes.of(next),
            next.getSize(),
            next.getVersionsCount() > 0 ? BlockVersions.decode(next.getVersionsList()) : versions,
            nowNanos);
  }

  boolean update(
      long nextStamp, Attributes next, long size, BlockVersions nextVersions, long nowNanos) {
    if (nextStamp <= stamp) {
      return false;
    }
    if (stamp != 0 && lastChange == 0 && (uid() != next.uid() || gid() != next.gid())) {
      kernel.ownerChanged();
    }
    stamp = nextStamp;
    stateAt = nowNanos;
    setAttributes(lastChange == 0 ? next : attributes.over(next, lastMtimeChange != 0));
    destagedSize = size;
    versions = nextVersions;
    return true;
  }

  private void setAttributes(Attributes next) {
    attributes = next;
    unlinked = next.links() == 0;
    mayHaveCapabilities = hasXattrs() && !next.rest().getNoCapabilities();
  }

  /** The node has made the file in its log, and so holds all of its tokens. */
  public void madeIn(Inode directory, Attributes first, long size, long nowNanos) {
    setAttributes(first);
    destagedSize = size;
    // The server numbers its versions and these generations alike, so the first real one is higher.
    versions = BlockVersions.all(id.generation());
    stateAt = nowNanos;
    attributeToken = true;
    tokens.add(TokenMode.TOKEN_WRITE, Wire.WHOLE_FILE);
    delegation = directory.delegation;
    room.inherit(directory.room);
  }

  /**
   * Takes the result of a logged change. It stands, whatever the server says, until that is
   * applied.
   */
  public void changedInLog(long change, Attributes next, boolean setsMtime) {
    setAttributes(next);
    lastChange = change;
    lastMtimeChange = setsMtime ? change : lastMtimeChange;
  }

  public void changesApplied(long through) {
    lastChange = lastChange <= through ? 0 : lastChange;
    lastMtimeChange = lastMtimeChange <= through ? 0 : lastMtimeChange;
  }

  boolean hasLoggedChanges() {
    return lastChange != 0;
  }

  /**
   * Not zero while the node may log changes to the file: the file lies in a tree that the node
   * made, and nobody else has asked about it. It is the same throughout one such tree.
   */
  public long delegation() {
    return delegation;
  }

  public void endDelegation() {
    delegation = 0;
  }

  public @Nullable Inode coveredBy() {
    return coveredBy;
  }

  void setCoveredBy(@Nullable Inode directory) {
    coveredBy = directory;
    if (directory != null) {
      attributeToken = true;
      tokens.add(TokenMode.TOKEN_READ, Wire.WHOLE_FILE);
    }
  }

  boolean isRegistered() {
    return registered;
  }

  void unregistered() {
    registered = false;
  }

  /** The server has the file down as known to this node, under that stamp or an earlier one. */
  public void registered(long serverStamp) {
    registered = true;
    grantStamp = Math.max(grantStamp, serverStamp);
  }

  void takeTokens(Grant grant) {
    if (grant.hasLogged()) {
      loggedElsewhereEnd = grant.getLogged().getEnd();
    }
    registered(grant.getState().getStamp());
    delegation = grant.getDelegated() ? number : delegation;
    attributeToken = grant.getAttributes();
    usedElsewhere = !grant.getAlone();
    if (grant.hasBlocks()) {
      tokens.add(grant.getMode(), Wire.blocks(grant.getBlocks()));
    }
  }

  /** What a release must name. */
  long grantStamp() {
    return grantStamp;
  }

  /** Whether it has no name left. */
  public boolean isUnlinked() {
    return unlinked;
  }

  /** Another node has removed its last name, and may have it open. */
  public void unlinkedElsewhere() {
    unlinked = true;
    usedElsewhere = true;
  }

  /** The server says that it has no name, and that no other node knows it. None ever will. */
  public void leftAlone() {
    usedElsewhere = false;
  }

  /**
   * Whether only its logged writes keep it: it has no name, and no program anywhere can read it.
   */
  public boolean isDeleted() {
    return unlinked && lookups <= 0 && holds == 1 && !usedElsewhere;
  }

  public boolean isInKernel() {
    return lookups > 0;
  }

  public boolean isHeld() {
    return holds > 0;
  }

  public void count(long moreLookups, int moreHolds) {
    lookups += moreLookups;
    holds += moreHolds;
  }

  Fate fate() {
    return fate;
  }

  void setFate(Fate next) {
    fate = fate == Fate.EVICTED ? fate : next;
    if (fate == Fate.EVICTED && directory != null) {
      directory.dropListing();
      directory = null;
    }
  }

  public boolean isUnwanted() {
    return fate == Fate.UNWANTED;
  }

  public boolean isEvicted() {
    return fate == Fate.EVICTED;
  }

  public @Nullable Inode parent() {
    return parent;
  }

  public ByteString name() {
    return name;
  }

  public void seenAs(Inode newParent, ByteString newName) {
    parent = newParent;
    name = newName;
  }

  /**
   * The path within the export under which the file was last seen. A very deep one is cut short.
   */
  public ByteString path() {
    ByteString path = name;
    Inode above = parent;
    for (int depth = 0; above != null && above.parent != null && depth < MAX_PATH_DEPTH; depth++) {
      path = above.name.concat(ByteString.copyFromUtf8("/")).concat(path);
      above = above.parent;
    }
    return path;
  }
}
