package spacefs.node.ops;

import static java.util.Objects.requireNonNull;

import java.time.Instant;
import java.util.Optional;
import java.util.function.Function;
import spacefs.core.FileMode;
import spacefs.log.Claim;
import spacefs.node.coherence.AttributeTokens;
import spacefs.node.coherence.Requests;
import spacefs.node.coherence.Tokens;
import spacefs.node.inode.Attributes;
import spacefs.node.inode.HeldTokens;
import spacefs.node.inode.Inode;
import spacefs.node.inode.WriteBackState;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.node.writeback.Destager;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.SetAttributes;
import spacefs.rpc.proto.Time;
import spacefs.rpc.proto.TokenMode;
import spacefs.vfs.AttributeChange;
import spacefs.vfs.Caller;
import spacefs.vfs.Stat;

/** Changes a file's size, mode, owner and times, in step with its logged writes. */
final class AttributeChanges {
  /** What {@code chown(-1, -1)} asks for, and the kernel before a write through its cache. */
  private static final AttributeChange NOTHING =
      new AttributeChange(null, null, null, null, null, null, false);

  private final NodeLock lock;
  private final Session session;
  private final KernelCaches kernel;
  private final AttributeTokens attributeTokens;
  private final Tokens tokens;
  private final Destager destager;
  private final ServerEdits edits;
  private final Access access;
  private final Privileges privileges;
  private final LocalChanges local;

  AttributeChanges(
      Session session,
      KernelCaches kernel,
      AttributeTokens attributeTokens,
      Tokens tokens,
      Destager destager,
      ServerEdits edits,
      Access access,
      Privileges privileges,
      LocalChanges local) {
    lock = session.lock();
    this.session = session;
    this.kernel = kernel;
    this.attributeTokens = attributeTokens;
    this.tokens = tokens;
    this.destager = destager;
    this.edits = edits;
    this.access = access;
    this.privileges = privileges;
    this.local = local;
  }

  Stat setattr(Wait wait, Inode inode, AttributeChange change) {
    SetAttributes.Builder set = describe(change);
    Long size = change.sizeBytes();
    if (isKernelsOwnTruncation(wait.caller(), inode, change)) {
      return result(wait, inode);
    }
    if (change.equals(NOTHING) && privileges.hasSetId(inode)) {
      access.checkMayDropSetId(wait, inode);
    }
    boolean asOwner = needsOwner(inode, change) && access.checkOwner(wait, inode, true);
    if (set.hasMode()) {
      set.setMode(access.checkSetgid(wait, inode, set.getMode()));
    }
    if (size != null) {
      if (access.isSquashed(wait.caller())) {
        access.check(wait, inode, Access.WRITE);
      }
      edits.truncate(wait, inode, size);
      if (change.dropPrivileges()) {
        privileges.dropForeignSetgid(wait, inode);
      }
      if (set.getTouch()) {
        set.clearMtime().clearTouch(); // The truncation has set it.
      }
    }
    set.setDropPrivileges(change.dropPrivileges() && privileges.hasSetId(inode));
    if (set.hasMtime() && isRegular(inode)) {
      if (set.hasMode()) {
        // Apart, since the server may want a destage for it, which the pin below would hold up.
        send(wait, inode, set.clone().clearAtime().clearMtime().clearTouch(), asOwner);
        set.clearMode().clearUid().clearGid();
      }
      setWithMtime(wait, inode, set, asOwner);
    } else if ((size == null || set.build().getSerializedSize() > 0)
        && !logInstead(wait, inode, set)) {
      send(wait, inode, set, asOwner);
    }
    return result(wait, inode);
  }

  private Stat result(Wait wait, Inode inode) {
    return attributeTokens.with(
        wait,
        inode,
        grant -> {
          inode.kernel().tookOwner(); // The kernel always takes these attributes.
          return kernel.replies().uncached(inode, grant);
        });
  }

  /**
   * When an asynchronous write past the end of a file fails, the kernel truncates the file to the
   * size that it has. That would cut off what other nodes have added.
   */
  private boolean isKernelsOwnTruncation(Caller caller, Inode inode, AttributeChange change) {
    Long size = change.sizeBytes();
    boolean bare =
        change.equals(
            new AttributeChange(null, null, null, size, null, null, change.dropPrivileges()));
    synchronized (lock) {
      return inode
          .kernel()
          .takeFailedExtension(caller.pid(), bare && size != null ? size : Long.MAX_VALUE);
    }
  }

  /** Anybody who may write a file may truncate it, touch it, and take its set-ID bits. */
  private boolean needsOwner(Inode inode, AttributeChange change) {
    boolean touch =
        AttributeChange.NOW.equals(change.mtime())
            && (change.sizeBytes() != null || AttributeChange.NOW.equals(change.atime()));
    if (change.uid() != null
        || change.gid() != null
        || (!touch && (change.atime() != null || change.mtime() != null))) {
      return true;
    }
    synchronized (lock) {
      Integer mode = change.mode();
      return mode != null
          && !(privileges.hasSetId(inode)
              && mode == (FileMode.withoutPrivileges(inode.mode()) & FileMode.PERMISSIONS));
    }
  }

  /**
   * Archivers and copiers make a file private, write it, and then set its owner and mode. Mostly
   * that keeps the owner and opens the file up, which the file's next destage can carry. Until then
   * the export's copy is the more private one, so the delay lets nobody in.
   */
  private boolean logInstead(Wait wait, Inode inode, SetAttributes.Builder set) {
    WriteBackState state = inode.writeBack();
    // Under this lock no destage is out, and a recall has to wait for the next.
    if (state == null || set.hasAtime() || set.hasMtime() || !state.destageLock().tryLock()) {
      return false;
    }
    try {
      boolean newMode;
      synchronized (lock) {
        Attributes now = inode.attributes();
        newMode = set.hasMode() && set.getMode() != (now.mode() & FileMode.PERMISSIONS);
        boolean harmless =
            (!set.hasUid() || set.getUid() == now.uid())
                && (!set.hasGid() || set.getGid() == now.gid())
                && (!newMode || mayLogMode(inode, set.getMode()))
                && (now.mode() & (FileMode.S_ISUID | FileMode.S_ISGID)) == 0
                && !inode.hasXattrs();
        if (!harmless || !attributeTokens.isCurrent(inode) || access.isSquashed(wait.caller())) {
          return false;
        }
      }
      boolean logged =
          state
              .log()
              .amend(
                  old ->
                      (newMode ? old.withMode(set.getMode()) : old)
                          .withTimes(old.mtime(), session.scheduler().wallTime()));
      synchronized (lock) {
        // A glimpse may just have given the server an earlier mode, and it takes only one.
        return logged && (!newMode || mayLogMode(inode, set.getMode()));
      }
    } finally {
      state.destageLock().unlock();
    }
  }

  private boolean mayLogMode(Inode inode, int permissions) {
    return attributeTokens.isCurrent(inode)
        && inode.hasFirstMode()
        && inode.tokens().covers(TokenMode.TOKEN_WRITE, Wire.WHOLE_FILE)
        && FileMode.onlyOpensUp(inode.mode(), permissions);
  }

  private boolean isRegular(Inode inode) {
    synchronized (lock) {
      return inode.isRegular();
    }
  }

  private SetAttributes.Builder describe(AttributeChange change) {
    SetAttributes.Builder set = SetAttributes.newBuilder();
    Optional.ofNullable(change.mode()).ifPresent(set::setMode);
    Optional.ofNullable(change.uid()).ifPresent(set::setUid);
    Optional.ofNullable(change.gid()).ifPresent(set::setGid);
    Instant now = session.scheduler().wallTime();
    Function<Instant, Time> resolve =
        time -> Wire.time(time.equals(AttributeChange.NOW) ? now : time);
    Optional.ofNullable(change.atime()).map(resolve).ifPresent(set::setAtime);
    Optional.ofNullable(change.mtime()).map(resolve).ifPresent(set::setMtime);
    return set.setTouch(AttributeChange.NOW.equals(change.mtime()));
  }

  /**
   * Every destage sets the file's mtime, so no other node may have one to come, and this node's
   * must carry the chosen time.
   */
  private void setWithMtime(Wait wait, Inode inode, SetAttributes.Builder set, boolean asOwner) {
    HeldTokens.Pin pin =
        tokens.with(
            wait,
            inode,
            TokenMode.TOKEN_WRITE,
            () -> Wire.WHOLE_FILE,
            blocks -> tokens.pin(inode, blocks));
    WriteBackState state = requireNonNull(inode.writeBack());
    try {
      wait.lock(state.destageLock());
      try {
        if (!Wire.isPortable(set.getMtime())) {
          // The export's filesystem must decide what becomes of it.
          destager.destage(wait, inode, Wire.WHOLE_FILE);
          send(wait, inode, set, asOwner);
          return;
        }
        boolean onlyMtime = set.clone().clearMtime().clearTouch().build().getSerializedSize() == 0;
        if (!onlyMtime || state.log().summary() == null || access.isSquashed(wait.caller())) {
          send(wait, inode, set, asOwner);
        }
        state
            .log()
            .amend(
                old ->
                    old.withTimes(Wire.instant(set.getMtime()), session.scheduler().wallTime())
                        .withClaim(new Claim(old.claim().session(), pin.claim().version())));
      } finally {
        state.destageLock().unlock();
      }
    } finally {
      tokens.unpin(inode, pin);
    }
  }

  private void send(Wait wait, Inode inode, SetAttributes.Builder set, boolean asOwner) {
    if (local.setAttributes(wait, inode, set.build())) {
      return;
    }
    session
        .rpcs()
        .call(wait, Requests.about(inode, wait.caller()).setAsOwner(asOwner).setSetAttributes(set));
  }
}
