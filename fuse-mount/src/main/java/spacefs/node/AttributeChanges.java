package spacefs.node;

import static java.util.Objects.requireNonNull;

import java.time.Instant;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.function.Function;
import spacefs.core.FileMode;
import spacefs.log.Claim;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.SetAttributes;
import spacefs.rpc.proto.Time;
import spacefs.rpc.proto.TokenMode;
import spacefs.vfs.AttributeChange;
import spacefs.vfs.Stat;

/** Changes a file's size, mode, owner and times, in step with its logged writes. */
final class AttributeChanges {
  private final NodeState node;
  private final Stats stats;
  private final Lookups lookups;
  private final Tokens tokens;
  private final ServerEdits edits;

  AttributeChanges(NodeState node, Stats stats, Lookups lookups, Tokens tokens, ServerEdits edits) {
    this.node = node;
    this.stats = stats;
    this.lookups = lookups;
    this.tokens = tokens;
    this.edits = edits;
  }

  Stat setattr(Wait wait, Inode inode, AttributeChange change) {
    SetAttributes.Builder set = describe(change);
    Long size = change.sizeBytes();
    if (size != null) {
      Access.checkSquashed(node, wait.caller, inode, Access.WRITE);
      edits.truncate(wait, inode, size);
      if (set.getTouch()) {
        set.clearMtime().clearTouch(); // The truncation has set it.
      }
    }
    set.setDropPrivileges(change.dropPrivileges() && hasPrivileges(inode));
    if (set.hasMtime() && isRegular(inode)) {
      if (set.hasMode()) {
        // Apart, since the server may want a destage for it, which the pin below would hold up.
        send(wait, inode, set.clone().clearAtime().clearMtime().clearTouch());
        set.clearMode().clearUid().clearGid();
      }
      setWithMtime(wait, inode, set);
    } else if ((size == null || set.build().getSerializedSize() > 0)
        && !logInstead(wait, inode, set)) {
      send(wait, inode, set);
    }
    return lookups.withAttributes(wait, inode, grant -> stats.uncached(inode, grant));
  }

  /** Clears set-user-ID and set-group-ID before a write by someone who may not keep them. */
  @SuppressWarnings("FutureReturnValueIgnored")
  void dropPrivileges(Wait wait, Inode inode) {
    if (hasPrivileges(inode)) {
      send(wait, inode, SetAttributes.newBuilder().setDropPrivileges(true));
      CompletableFuture<?> dropped;
      synchronized (node) {
        dropped = node.kernel.dropAttributes(inode);
      }
      wait.await(dropped);
    }
  }

  /**
   * Archivers and copiers make a file private, write it, and then set its owner and mode. Mostly
   * that keeps the owner and opens the file up, which the file's next destage can carry. Until then
   * the export's copy is the more private one, so the delay lets nobody in.
   */
  private boolean logInstead(Wait wait, Inode inode, SetAttributes.Builder set) {
    Writing writing = inode.writing;
    // Under this lock no destage is out, and a recall has to wait for the next.
    if (writing == null || set.hasAtime() || set.hasMtime() || !writing.destage.tryLock()) {
      return false;
    }
    try {
      boolean newMode;
      synchronized (node) {
        FileState now = inode.state();
        newMode = set.hasMode() && set.getMode() != (now.getMode() & FileMode.PERMISSIONS);
        boolean harmless =
            (!set.hasUid() || set.getUid() == now.getUid())
                && (!set.hasGid() || set.getGid() == now.getGid())
                && (!newMode || mayLogMode(inode, set.getMode()))
                && (now.getMode() & (FileMode.S_ISUID | FileMode.S_ISGID)) == 0
                && !now.getHasXattrs();
        if (!harmless || !stats.isCurrent(inode) || Access.isSquashed(node, wait.caller)) {
          return false;
        }
      }
      boolean logged =
          writing.log.amend(
              old ->
                  (newMode ? old.withMode(set.getMode()) : old)
                      .withTimes(old.mtime(), Instant.now()));
      synchronized (node) {
        // A glimpse may just have given the server an earlier mode, and it takes only one.
        return logged && (!newMode || mayLogMode(inode, set.getMode()));
      }
    } finally {
      writing.destage.unlock();
    }
  }

  private boolean mayLogMode(Inode inode, int permissions) {
    return stats.isCurrent(inode)
        && inode.hasFirstMode
        && inode.tokens.covers(TokenMode.TOKEN_WRITE, Wire.WHOLE_FILE)
        && FileMode.onlyOpensUp(inode.mode, permissions);
  }

  private boolean hasPrivileges(Inode inode) {
    synchronized (node) {
      return FileMode.withoutPrivileges(inode.mode) != inode.mode;
    }
  }

  private boolean isRegular(Inode inode) {
    synchronized (node) {
      return FileMode.isRegular(inode.mode);
    }
  }

  private static SetAttributes.Builder describe(AttributeChange change) {
    SetAttributes.Builder set = SetAttributes.newBuilder();
    Optional.ofNullable(change.mode()).ifPresent(set::setMode);
    Optional.ofNullable(change.uid()).ifPresent(set::setUid);
    Optional.ofNullable(change.gid()).ifPresent(set::setGid);
    Instant now = Instant.now();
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
  private void setWithMtime(Wait wait, Inode inode, SetAttributes.Builder set) {
    HeldTokens.Pin pin =
        tokens.with(
            wait,
            inode,
            TokenMode.TOKEN_WRITE,
            () -> Wire.WHOLE_FILE,
            blocks -> tokens.pin(inode, blocks));
    Writing writing = requireNonNull(inode.writing);
    try {
      wait.lock(writing.destage);
      try {
        boolean onlyMtime = set.clone().clearMtime().clearTouch().build().getSerializedSize() == 0;
        if (!onlyMtime || writing.log.summary() == null || Access.isSquashed(node, wait.caller)) {
          send(wait, inode, set);
        }
        writing.log.amend(
            old ->
                old.withTimes(Wire.instant(set.getMtime()), Instant.now())
                    .withClaim(new Claim(old.claim().session(), pin.claim().version())));
      } finally {
        writing.destage.unlock();
      }
    } finally {
      tokens.unpin(inode, pin);
    }
  }

  private void send(Wait wait, Inode inode, SetAttributes.Builder set) {
    node.calls.call(wait, Calls.about(inode, wait.caller).setSetAttributes(set));
  }
}
