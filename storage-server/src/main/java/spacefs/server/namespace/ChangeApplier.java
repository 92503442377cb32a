package spacefs.server.namespace;

import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.rpc.LoggedChanges;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Change;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.Make;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.Rename;
import spacefs.rpc.proto.Request;
import spacefs.server.coherence.Grants;
import spacefs.server.export.Export;
import spacefs.server.export.ExportFile;
import spacefs.server.export.ServerState;
import spacefs.server.export.Versions;
import spacefs.server.namespace.Edits.Edit;
import spacefs.server.posix.Identity;
import spacefs.server.posix.Statx;
import spacefs.server.session.Call;
import spacefs.server.tokens.TokenTable;

/**
 * Makes one logged change in the export, or refuses it. A change names the files that the node saw,
 * and is refused if a name now stands for another. That guards direct changes, and the work of
 * other nodes while this one was fenced. A change that a crash left unrecorded is recognized by its
 * result.
 *
 * <p>Other nodes hear of each change, but nothing waits for them: the change may be what their own
 * answers to a recall are waiting for.
 */
public final class ChangeApplier {
  private final ServerState state;
  private final Export export;
  private final Versions versions;
  private final TokenTable tokens;
  private final Grants grants;
  private final Edits edits;
  private final Delegations delegations;

  public ChangeApplier(
      ServerState state,
      Export export,
      Versions versions,
      TokenTable tokens,
      Grants grants,
      Edits edits,
      Delegations delegations) {
    this.state = state;
    this.export = export;
    this.versions = versions;
    this.tokens = tokens;
    this.grants = grants;
    this.edits = edits;
    this.delegations = delegations;
  }

  void apply(Call call, Change change) {
    Request request = change.getRequest();
    Edit edit = new Edit(call, request, Wire.instant(change.getTime()), change.getReleased());
    boolean newOwner = false;
    switch (request.getCallCase()) {
      case MAKE -> create(edit, change);
      case LINK -> link(edit, change);
      case REMOVE -> remove(edit, change);
      case RENAME -> rename(edit, change);
      case SET_ATTRIBUTES -> newOwner = setAttributes(edit, change);
      default -> throw new FsException(Errno.ENOSYS);
    }
    announce(call, change, newOwner);
  }

  private void create(Edit edit, Change change) {
    FileId id = Wire.id(change.getSubject());
    if (!ServerState.isReserved(id)) {
      throw new FsException(Errno.EINVAL);
    }
    if (state.isFromBeforeCrash(id) && export.find(id) != null) {
      return; // Before a power cut.
    }
    ExportFile directory = directory(edit, edit.request().getFile());
    ExportFile found =
        state.isFromBeforeCrash(id) ? export.child(directory, edit.request().getName()) : null;
    boolean adopts =
        found != null && isBlank(found) && isAsMade(found, edit, state.isFromBeforePowerCut(id));
    ExportFile made =
        export.alias(found != null && adopts ? found : edits.make(edit, directory), id);
    versions.madeInLog(made, edit.call().node(), Wire.instant(change.getTime()));
    delegations.inherit(edit.call(), made);
  }

  /** Whether the file could be one that a change made, and whose record a crash then took. */
  private boolean isBlank(ExportFile file) {
    return !ServerState.isReserved(file.id())
        && !tokens.isKnown(file.id())
        && (!file.isRegular() || file.handle().stat().size() == 0);
  }

  /** After a power cut, the export may also have kept later changes to the owner and the mode. */
  private static boolean isAsMade(ExportFile file, Edit edit, boolean powerCut) {
    Statx stat = file.handle().stat();
    Make make = edit.request().getMake();
    if (FileMode.isSymlink(stat.mode())) {
      return FileMode.isSymlink(make.getMode())
          && file.handle().readLink().equals(make.getTarget());
    }
    int compared = powerCut ? FileMode.S_IFMT : ~FileMode.S_ISGID;
    return (stat.mode() & compared) == (make.getMode() & compared)
        && (powerCut || !Identity.isRoot() || stat.uid() == edit.request().getUid());
  }

  /** Whether a name has the empty twin that this very change gave it before a power cut. */
  private boolean isTwin(ExportFile occupant, ExportFile file) {
    return state.isFromBeforePowerCut(file.id())
        && isBlank(occupant)
        && (occupant.handle().stat().mode() & FileMode.S_IFMT)
            == (file.handle().stat().mode() & FileMode.S_IFMT);
  }

  private void link(Edit edit, Change change) {
    ExportFile directory = directory(edit, edit.request().getFile());
    ExportFile file = export.get(Wire.id(change.getSubject()));
    ExportFile occupant = export.child(directory, edit.request().getName());
    if (occupant == file) {
      return; // Before a crash.
    } else if (occupant != null && isTwin(occupant, file)) {
      edits.remove(
          new Edit(edit.call(), edit.request(), edit.loggedAt(), true), directory, occupant);
    }
    edits.link(edit, directory, export.get(file.id()));
  }

  private void remove(Edit edit, Change change) {
    ExportFile directory = export.find(Wire.id(edit.request().getFile()));
    ExportFile file = directory == null ? null : export.child(directory, edit.request().getName());
    // Whoever has put another file there has already taken this one's name.
    if (directory != null && file != null && file.id().equals(Wire.id(change.getSubject()))) {
      requireUnwritten(edit, change, file);
      edits.remove(edit, directory(edit, edit.request().getFile()), file);
    }
  }

  private void rename(Edit edit, Change change) {
    Rename rename = edit.request().getRename();
    ExportFile from = directory(edit, edit.request().getFile());
    ExportFile to = directory(edit, rename.getNewParent());
    ExportFile file = export.child(from, edit.request().getName());
    ExportFile replaced = export.child(to, rename.getNewName());
    if (is(replaced, change.getSubject()) && file != replaced) {
      return; // Before a crash.
    } else if (file == null || !is(file, change.getSubject())) {
      throw new FsException(Errno.ENOENT);
    } else if (replaced != null && is(replaced, change.getReplaced())) {
      requireUnwritten(edit, change, replaced);
    } else if (replaced != null && !isTwin(replaced, file)) {
      throw new FsException(Errno.EEXIST);
    }
    edits.move(edit, from, to, file, replaced);
  }

  private static boolean is(@Nullable ExportFile file, FileRef expected) {
    return file != null && file.id().equals(Wire.id(expected));
  }

  private boolean setAttributes(Edit edit, Change change) {
    ExportFile file = export.find(Wire.id(change.getSubject()));
    if (file == null) {
      return false; // It is gone, and its attributes with it.
    }
    if (!tokens.mayWrite(edit.call().node(), file.id(), Wire.WHOLE_FILE)
        && Wire.instant(versions.stateOf(file).getCtime())
            .isAfter(Wire.instant(change.getTime()))) {
      throw new FsException(Errno.EBUSY);
    }
    return edits.setAttributes(edit, file);
  }

  private void requireUnwritten(Edit edit, Change change, ExportFile file) {
    if (versions.isWrittenSince(
            file, edit.call().node(), change.getVersion(), Wire.instant(change.getTime()))
        || tokens.hasOtherWriter(edit.call().node(), file.id())) {
      throw new FsException(Errno.EBUSY);
    } else if (change.getKeepsName() && versions.stateOf(file).getLinks() < 2) {
      throw new FsException(Errno.EMLINK);
    }
  }

  private ExportFile directory(Edit edit, FileRef directory) {
    return grants.directory(edit.call(), Wire.id(directory));
  }

  /** As a rule no other node knows these files, and this sends nothing. */
  private void announce(Call call, Change change, boolean newOwner) {
    List<Recall> news = new ArrayList<>();
    for (FileId id : LoggedChanges.files(change)) {
      if (!tokens.isKnown(id)) {
        grants.forget(id);
      } else if (grants.isKnownToOthers(call.node(), id)) {
        Recall.Builder recall =
            Grants.changeTo(id)
                .setOwner(newOwner)
                .addAllNames(LoggedChanges.namesIn(id, change.getRequest()));
        ExportFile file = export.find(id);
        news.add(
            recall.setUnlinked(file == null || versions.stateOf(file).getLinks() == 0).build());
      }
    }
    tokens.announce(call.node(), news, () -> {});
  }
}
