package spacefs.node.ops;

import com.google.protobuf.ByteString;
import java.time.Duration;
import java.time.Instant;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.function.BooleanSupplier;
import java.util.function.Supplier;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileId;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.node.coherence.Requests;
import spacefs.node.inode.Attributes;
import spacefs.node.inode.Directory;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.node.writeback.LogRoom;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Change;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.Make;
import spacefs.rpc.proto.Rename;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.SetAttributes;
import spacefs.rpc.proto.TokenMode;
import spacefs.rpc.proto.Welcome;
import spacefs.vfs.Caller;
import spacefs.vfs.Entry;

/**
 * Changes names and attributes in the log, within a tree that this node has made and nobody else
 * has looked at. The kernel has checked the caller's rights, and holds the locks of the
 * directories.
 *
 * <p>Each method declines unless the node can foresee that the export will take the change, and
 * what it will make of it. The caller then asks the server, behind all that is logged.
 */
final class LocalChanges {
  private static final int RENAME_NOREPLACE = 1;
  private static final int SET_ID = FileMode.S_ISUID | FileMode.S_ISGID;
  private static final int OWNER_MAY_CHANGE = 0300;

  // Within the limits of every filesystem on which the server delegates directories.
  private static final int MAX_TARGET_BYTES = 1000;
  private static final int MAX_LINKS = 30_000;

  private static final Duration NEW_FOR = Duration.ofMillis(100);

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final KernelCaches kernel;
  private final LogRoom room;

  // The node's lock guards these.
  private FileId nextId = new FileId(0, 0);
  private int idsLeft;
  private long idsConnection;

  LocalChanges(Session session, FileTables files, KernelCaches kernel, LogRoom room) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    this.kernel = kernel;
    this.room = room;
  }

  /** One change that is being put together. */
  private final class Draft {
    final Instant now = session.scheduler().wallTime();
    final Change.Builder change =
        Change.newBuilder().setTime(Wire.time(now)).setSession(session.welcome().getSession());
    private final Map<Inode, Attributes> results = new LinkedHashMap<>();

    Draft(Request.Builder request, Inode subject) {
      change.setRequest(request).setSubject(Wire.ref(subject.id()));
    }

    void set(Inode inode, UnaryOperator<Attributes> result) {
      results.put(inode, result.apply(results.getOrDefault(inode, inode.attributes())));
    }

    /** The name is about to stand for {@code file}, in place of {@code before}. */
    Directory.Name bind(
        Inode parent, ByteString name, @Nullable Inode before, @Nullable Inode file) {
      int subdirectories =
          (file != null && file.isDirectory() ? 1 : 0)
              - (before != null && before.isDirectory() ? 1 : 0);
      set(parent, old -> old.withNamesChanged(subdirectories, now));
      Directory.Name bound = parent.bind(name, file);
      parent.directory().changedInLog(name, (file == null ? 0 : 1) - (before == null ? 0 : 1));
      if (file == null) {
        files.inodes().admitNegativeName();
      }
      return bound;
    }

    void losesName(Inode victim) {
      change.setVersion(victim.versions().latest());
      change.setKeepsName(!victim.isDirectory() && victim.attributes().links() > 1);
      set(victim, old -> old.withLinks(victim.isDirectory() ? 0 : old.links() - 1, now));
    }

    void log(ByteString path) {
      long number =
          files
              .changes()
              .add(change, session.options().inMount(path), List.copyOf(results.keySet()));
      Request request = change.getRequest();
      boolean setsMtime = request.hasMake() || request.getSetAttributes().hasMtime();
      results.forEach(
          (inode, result) -> inode.changedInLog(number, result, setsMtime || inode.isDirectory()));
    }
  }

  @Nullable Entry make(Wait wait, Inode parent, ByteString name, Make.Builder make) {
    int mode = make.getMode();
    boolean foreseeable =
        FileMode.isSymlink(mode)
            ? make.getTarget().size() <= MAX_TARGET_BYTES
            : (FileMode.isRegular(mode) || FileMode.isDirectory(mode)) && (mode & SET_ID) == 0;
    if (!foreseeable || !prepare(wait, parent)) {
      return null;
    }
    reserveId(wait);
    return saved(
        wait,
        () -> {
          if (idsLeft == 0
              || !mayChange(parent, parent)
              || parent.attributes().links() > MAX_LINKS
              || !isFree(parent, name)
              || !files.room().takeName(parent)) {
            return null;
          }
          Inode made = files.inodes().obtain(nextId);
          nextId = new FileId(nextId.inode() + 1, nextId.generation());
          idsLeft--;
          Draft draft =
              new Draft(Requests.about(parent, wait.caller()).setName(name).setMake(make), made);
          made.madeIn(
              parent,
              foresee(wait.caller(), parent, mode, draft.now),
              firstSize(parent, make),
              session.nanos());
          if (made.isDirectory()) {
            made.directory().madeEmpty();
          }
          draft.set(made, first -> first);
          draft.bind(parent, name, null, made);
          draft.log(made.path());
          return entry(parent, name, made);
        });
  }

  private static long firstSize(Inode parent, Make.Builder make) {
    return FileMode.isDirectory(make.getMode())
        ? Math.min(parent.size(), 4096)
        : make.getTarget().size();
  }

  private Attributes foresee(Caller caller, Inode parent, int mode, Instant now) {
    Welcome server = session.welcome();
    boolean inherits = (parent.mode() & FileMode.S_ISGID) != 0;
    int gid = server.hasOwner() ? server.getOwner().getGid() : caller.gid();
    int more =
        FileMode.isSymlink(mode)
            ? 0777
            : inherits && FileMode.isDirectory(mode) ? FileMode.S_ISGID : 0;
    return parent
        .attributes()
        .child(
            mode | more,
            server.hasOwner() ? server.getOwner().getUid() : caller.uid(),
            inherits ? parent.gid() : gid,
            now);
  }

  private void reserveId(Wait wait) {
    synchronized (lock) {
      // The server tells by a file's id whether it can have been made before a crash.
      if (idsLeft > 0 && idsConnection == session.welcome().getConnection()) {
        return;
      }
    }
    session
        .rpcs()
        .call(
            wait,
            Request.newBuilder().setReserveIds(Requests.NONE),
            reply -> {
              nextId = Wire.id(reply.getFirstId());
              idsLeft = Wire.RESERVED_IDS;
              idsConnection = session.welcome().getConnection();
            },
            reply -> reply);
  }

  @Nullable Entry link(Wait wait, Inode inode, Inode parent, ByteString name) {
    return !prepare(wait, parent)
        ? null
        : saved(
            wait,
            () -> {
              if (!mayChange(parent, inode)
                  || inode.isUnlinked()
                  || inode.attributes().links() > MAX_LINKS
                  || !isFree(parent, name)
                  || !files.room().takeName(parent)) {
                return null;
              }
              Draft draft =
                  new Draft(
                      Requests.about(parent, wait.caller())
                          .setName(name)
                          .setLink(Wire.ref(inode.id())),
                      inode);
              draft.set(inode, old -> old.withLinks(old.links() + 1, draft.now));
              draft.bind(parent, name, null, inode);
              draft.log(inode.path());
              return entry(parent, name, inode);
            });
  }

  boolean remove(Wait wait, Inode parent, ByteString name, boolean directory) {
    return prepare(wait, parent)
        && isSaved(
            wait,
            () -> {
              Inode victim = parent.directory().fileAtHand(name);
              if (victim == null
                  || !mayChange(parent, victim)
                  || victim.isDirectory() != directory
                  || (directory && !victim.directory().isKnownEmpty())) {
                return false;
              }
              victim.seenAs(parent, name);
              Draft draft =
                  new Draft(
                      Requests.about(parent, wait.caller()).setName(name).setRemove(directory),
                      victim);
              draft.losesName(victim);
              draft.bind(parent, name, victim, null);
              draft.log(victim.path());
              return true;
            });
  }

  boolean rename(Wait wait, Inode parent, ByteString name, Inode newParent, Rename.Builder rename) {
    if ((rename.getFlags() & ~RENAME_NOREPLACE) != 0 || !prepare(wait, parent)) {
      return false;
    }
    ByteString newName = rename.getNewName();

    synchronized (lock) {
      Inode source = parent.directory().fileAtHand(name);
      if (source != null && source.isWriting() && !isFree(newParent, newName)) {
        // The server has the new contents destaged first. That syncs, and so goes as fsync does.
        parent.endDelegation();
        return false;
      }
    }
    return isSaved(
        wait,
        () -> {
          Inode file = parent.directory().fileAtHand(name);
          Inode replaced = newParent.directory().fileAtHand(newName);
          if (file == null
              || !mayChange(parent, file)
              || !mayChange(newParent, file)
              || (file.isDirectory() && !mayChange(file, file))
              || !(replaced == null
                  ? isFree(newParent, newName)
                  : mayReplace(newParent, replaced, file, rename))) {
            return false;
          }
          file.seenAs(parent, name);
          ByteString path = file.path();
          Draft draft =
              new Draft(
                  Requests.about(parent, wait.caller()).setName(name).setRename(rename), file);
          draft.set(file, old -> old.withLinks(old.links(), draft.now));
          if (replaced != null) {
            draft.change.setReplaced(Wire.ref(replaced.id()));
            draft.losesName(replaced);
          }
          draft
              .bind(parent, name, file, null)
              .renamedTo(draft.bind(newParent, newName, replaced, file));
          if (file.isDirectory()) {
            file.directory().changed(); // Its dot-dot.
          }
          draft.log(path);
          return true;
        });
  }

  private boolean mayReplace(Inode parent, Inode replaced, Inode file, Rename.Builder rename) {
    return replaced != file
        && rename.getFlags() == 0
        && !replaced.isDirectory()
        && !file.isDirectory()
        && mayChange(parent, replaced);
  }

  boolean setAttributes(Wait wait, Inode inode, SetAttributes set) {
    BooleanSupplier allowed = () -> isDelegated(inode) || isTouchOfNewFile(inode, set);
    return prepare(wait, allowed)
        && isSaved(
            wait,
            () -> {
              if (!allowed.getAsBoolean() || inode.isUnlinked() || !isForeseeable(inode, set)) {
                return false;
              }
              Draft draft =
                  new Draft(Requests.about(inode, wait.caller()).setSetAttributes(set), inode);
              draft.set(inode, old -> old.with(set, draft.now));
              draft.log(inode.path());
              return true;
            });
  }

  /**
   * In any directory. The export's copy has nearly those times already, so nobody there can tell.
   */
  private boolean isTouchOfNewFile(Inode inode, SetAttributes set) {
    return set.getTouch()
        && !set.hasMode()
        && !set.hasUid()
        && !set.hasGid()
        && session.options().logsNames()
        && session.speaks(Wire.DIRECTORY_PROTOCOL)
        && session.isTrusted()
        && inode.hasAttributeToken()
        && inode.hasFirstMode()
        && inode.tokens().covers(TokenMode.TOKEN_WRITE, Wire.WHOLE_FILE)
        && Duration.between(inode.attributes().atime(), Wire.instant(set.getMtime()))
                .abs()
                .compareTo(NEW_FOR)
            < 0;
  }

  private boolean isForeseeable(Inode inode, SetAttributes set) {
    boolean newOwner =
        (set.hasUid() && set.getUid() != inode.uid())
            || (set.hasGid() && set.getGid() != inode.gid());
    return !set.getDropPrivileges()
        && inode.attributes().hasPlainRights()
        && (inode.isDirectory() || ((inode.mode() | set.getMode()) & SET_ID) == 0)
        && !(set.hasMode() && FileMode.isSymlink(inode.mode()))
        && !(newOwner && session.welcome().hasOwner())
        && Wire.isPortable(set.getAtime())
        && Wire.isPortable(set.getMtime());
  }

  /** Returns false at once if the change cannot be logged, and otherwise waits for room for it. */
  private boolean prepare(Wait wait, Inode directory) {
    return prepare(wait, () -> isDelegated(directory));
  }

  private boolean prepare(Wait wait, BooleanSupplier allowed) {
    // The server's own kernel judges a squashed root, and changes that group.
    boolean squashed =
        session.welcome().getRootSquash() && (wait.caller().uid() == 0 || wait.caller().gid() == 0);
    synchronized (lock) {
      if (squashed || !allowed.getAsBoolean()) {
        return false;
      }
    }
    return room.awaitForChange(wait);
  }

  private boolean isDelegated(Inode inode) {
    return inode.delegation() != 0 && inode.hasAttributeToken() && session.isTrusted();
  }

  /**
   * Two trees may lie on two filesystems, and a server that is not root has only an owner's rights.
   */
  private boolean mayChange(Inode directory, Inode file) {
    return isDelegated(directory)
        && isDelegated(file)
        && directory.delegation() == file.delegation()
        && !directory.isUnlinked()
        && (!session.welcome().hasOwner()
            || (directory.mode() & OWNER_MAY_CHANGE) == OWNER_MAY_CHANGE);
  }

  private boolean isFree(Inode parent, ByteString name) {
    Directory.Name found = files.listed().find(parent, name);
    return found != null && found.inode() == null;
  }

  private Entry entry(Inode parent, ByteString name, Inode inode) {
    return kernel
        .replies()
        .entry(parent, name, inode, kernel.replies().uncached(inode, Grant.getDefaultInstance()));
  }

  private boolean isSaved(Wait wait, BooleanSupplier change) {
    return saved(wait, () -> change.getAsBoolean() ? change : null) != null;
  }

  /**
   * Runs {@code change} under the lock. Unless it declines with null, it then survives the daemon.
   */
  private <T> @Nullable T saved(Wait wait, Supplier<@Nullable T> change) {
    T result;
    synchronized (lock) {
      result = change.get();
      files.inodes().trim(kernel.names());
    }
    try {
      if (result != null) {
        files.changes().save();
      }
    } catch (FsException logDiskFailed) {
      // Programs can see the change already, so it has to be made.
      CompletableFuture<?> synced = files.changes().synced();
      while (!session.scheduler().poll(synced, 100)
          && session.link().isConnected()
          && !wait.caller().killed()) {}
    }
    return result;
  }
}
