package spacefs.server.namespace;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.ByteString;
import java.time.Instant;
import java.util.List;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Make;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.SetAttributes;
import spacefs.server.coherence.Grants;
import spacefs.server.export.Export;
import spacefs.server.export.ExportFile;
import spacefs.server.export.Versions;
import spacefs.server.export.Watcher;
import spacefs.server.posix.Handle;
import spacefs.server.posix.Identity;
import spacefs.server.session.Call;

/**
 * Makes one change to names or attributes in the export, for a call or from a node's log. The disk
 * call runs outside the loop's lock if the call has its turn. The caller tells the nodes.
 */
public final class Edits {
  private static final int RENAME_EXCHANGE = 2;

  /**
   * What to change, and for which call.
   *
   * @param loggedAt when the node's program made the change, if it was logged
   * @param released the node has forgotten the file that loses a name
   */
  record Edit(Call call, Request request, @Nullable Instant loggedAt, boolean released) {
    Edit(Call call) {
      this(call, call.request(), null, false);
    }
  }

  private record Name(ExportFile directory, ByteString name) {}

  private final Export export;
  private final Versions versions;
  private final Watcher watcher;
  private final Identity identity;
  private final Grants grants;

  public Edits(
      Export export, Versions versions, Watcher watcher, Identity identity, Grants grants) {
    this.export = export;
    this.versions = versions;
    this.watcher = watcher;
    this.identity = identity;
    this.grants = grants;
  }

  ExportFile make(Edit edit, ExportFile directory) {
    Make make = edit.request.getMake();
    ByteString name = edit.request.getName();
    Runnable create =
        FileMode.isSymlink(make.getMode())
            ? () -> directory.handle().symlink(name, make.getTarget())
            : () -> directory.handle().make(name, unmasked(make), make.getRdev());
    change(
        edit,
        List.of(directory),
        () ->
            changeNames(
                edit,
                List.of(new Name(directory, name)),
                () -> Identity.withUmask(umask(make), create)));
    return existing(directory, name);
  }

  ExportFile makeUnnamed(Edit edit, ExportFile directory) {
    Make make = edit.request.getMake();
    AtomicReference<Handle> handle = new AtomicReference<>();
    asCaller(
        edit,
        () ->
            Identity.withUmask(
                umask(make), () -> handle.set(directory.handle().makeUnnamed(unmasked(make)))));
    return export.addUnnamed(directory, requireNonNull(handle.get()));
  }

  private static int unmasked(Make make) {
    return make.getMode() | umask(make);
  }

  private static int umask(Make make) {
    return make.getMasked() & 0777;
  }

  void link(Edit edit, ExportFile directory, ExportFile file) {
    ByteString name = edit.request.getName();
    if (versions.stateOf(file).getLinks() == 0 && !file.isLinkable()) {
      throw new FsException(Errno.ENOENT);
    }
    change(
        edit,
        List.of(directory, file),
        () -> {
          changeNames(
              edit,
              List.of(new Name(directory, name)),
              () -> directory.handle().link(name, file.handle()));
          export.linked(file, directory, name);
        });
  }

  void remove(Edit edit, ExportFile directory, ExportFile file) {
    ByteString name = edit.request.getName();
    Runnable remove =
        () ->
            changeNames(
                edit,
                List.of(new Name(directory, name)),
                () -> directory.handle().remove(name, edit.request.getRemove()));
    change(
        edit,
        List.of(directory, file),
        () -> export.removeName(file, isInUse(edit, file), directory, name, remove));
  }

  void move(
      Edit edit, ExportFile from, ExportFile to, ExportFile file, @Nullable ExportFile replaced) {
    ByteString name = edit.request.getName();
    ByteString newName = edit.request.getRename().getNewName();
    int flags = edit.request.getRename().getFlags();
    Runnable rename = () -> from.handle().rename(name, to.handle(), newName, flags);
    if (file == replaced) {
      asCaller(
          edit, rename); // Two names of one file: the kernel does nothing, and raises no event.
      return;
    }
    boolean exchange = (flags & RENAME_EXCHANGE) != 0;
    Name source = new Name(from, name);
    Name target = new Name(to, newName);
    List<Name> events =
        exchange ? List.of(source, target, source, target) : List.of(source, target);
    Runnable naming =
        () -> export.giveName(file, to, newName, () -> changeNames(edit, events, rename));
    if (replaced == null) {
      change(edit, List.of(from, to, file), naming);
    } else if (exchange) {
      change(
          edit,
          List.of(from, to, file, replaced),
          () -> export.giveName(replaced, from, name, naming));
      export.dropLink(replaced, to, newName);
    } else {
      change(
          edit,
          List.of(from, to, file, replaced),
          () -> export.removeName(replaced, isInUse(edit, replaced), to, newName, naming));
    }
    export.dropLink(file, from, name);
  }

  /** Returns whether the file has a new owner or group. */
  boolean setAttributes(Edit edit, ExportFile file) {
    SetAttributes set = edit.request.getSetAttributes();
    Runnable apply =
        () -> {
          if (set.getDropPrivileges()) {
            file.handle().dropPrivileges();
          }
          asCaller(edit, () -> apply(set, file.handle()));
        };
    boolean ownership = set.hasUid() || set.hasGid();
    change(
        edit,
        List.of(file),
        () -> {
          // Under the lock, the server changes modes itself: to apply a logged one, or to open a
          // file.
          if (set.hasMode() || ownership || set.getDropPrivileges()) {
            apply.run();
          } else {
            edit.call.outside(apply);
          }
          if (set.hasMode()) {
            versions.modeSet(file);
          }
        });
    return ownership && versions.noteOwner(file, file.handle().stat());
  }

  private static void apply(SetAttributes set, Handle handle) {
    // A call that sets nothing is chown(-1, -1), which still moves ctime.
    if (set.hasUid() || set.hasGid() || set.getSerializedSize() == 0) {
      handle.chown(set.hasUid() ? set.getUid() : -1, set.hasGid() ? set.getGid() : -1);
    }
    if (set.hasMode()) {
      if (FileMode.isSymlink(handle.stat().mode())) {
        throw new FsException(Errno.EOPNOTSUPP);
      }
      handle.chmod(set.getMode());
    }
    if (set.hasAtime() || set.hasMtime()) {
      try {
        handle.setTimes(
            set.hasAtime() ? Wire.instant(set.getAtime()) : null,
            set.hasMtime() ? Wire.instant(set.getMtime()) : null);
      } catch (FsException e) {
        if (e.errno() != Errno.EPERM || !set.getTouch()) {
          throw e;
        }
        handle.touch();
      }
    }
  }

  ExportFile existing(ExportFile directory, ByteString name) {
    ExportFile file = export.child(directory, name);
    if (file == null) {
      throw new FsException(Errno.ENOENT);
    }
    return file;
  }

  private boolean isInUse(Edit edit, ExportFile victim) {
    return !edit.released || grants.isKnownToOthers(edit.call.node(), victim.id());
  }

  private void change(Edit edit, List<ExportFile> files, Runnable change) {
    files.forEach(grants::aboutToChange);
    versions.changeMetadata(files, edit.loggedAt, change);
  }

  /** {@code names} has one entry for each event that inotify will raise. */
  private void changeNames(Edit edit, List<Name> names, Runnable diskCall) {
    names.forEach(one -> watcher.expect(one.directory, one.name));
    try {
      edit.call.outside(
          () -> {
            asCaller(edit, diskCall);
            if (edit.loggedAt != null) {
              names.stream()
                  .map(Name::directory)
                  .distinct()
                  .forEach(one -> backdate(one, edit.loggedAt));
            }
          });
    } catch (FsException e) {
      names.forEach(one -> watcher.expectNoLonger(one.directory, one.name));
      throw e;
    }
  }

  /** Gives a directory the mtime that the node's programs have seen. */
  private static void backdate(ExportFile directory, Instant mtime) {
    try {
      directory.handle().setTimes(null, mtime);
    } catch (FsException notOwner) {
      // The name has changed all the same.
    }
  }

  private void asCaller(Edit edit, Runnable action) {
    identity.run(edit.request.getUid(), edit.request.getGid(), action);
  }
}
