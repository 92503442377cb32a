package spacefs.server.namespace;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.ListedName;
import spacefs.rpc.proto.Make;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.Rename;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.StoredCall;
import spacefs.rpc.proto.TokenMode;
import spacefs.server.coherence.Grants;
import spacefs.server.export.Export;
import spacefs.server.export.ExportFile;
import spacefs.server.export.Versions;
import spacefs.server.export.Watcher;
import spacefs.server.posix.Handle;
import spacefs.server.posix.Identity;
import spacefs.server.session.Call;
import spacefs.server.tokens.TokenTable;

/** The calls that make, remove and move names. Each takes effect once, however often it is sent. */
public final class NameChanges {
  private static final int RENAME_EXCHANGE = 2;

  /** RENAME_NOREPLACE, RENAME_EXCHANGE and RENAME_WHITEOUT. */
  private static final int KNOWN_RENAME_FLAGS = 7;

  private final Export export;
  private final Versions versions;
  private final Watcher watcher;
  private final Identity identity;
  private final TokenTable tokens;
  private final Grants grants;

  public NameChanges(
      Export export,
      Versions versions,
      Watcher watcher,
      Identity identity,
      TokenTable tokens,
      Grants grants) {
    this.export = export;
    this.versions = versions;
    this.watcher = watcher;
    this.identity = identity;
    this.tokens = tokens;
    this.grants = grants;
  }

  public void make(Call call) {
    ExportFile directory = grants.directory(call.node(), call.file());
    if (call.request().getMake().getUnnamed()) {
      makeUnnamed(call, directory);
      return;
    }
    ByteString name = call.request().getName();
    AtomicReference<ExportFile> created = new AtomicReference<>();
    boolean fresh =
        once(call, export.child(directory, name), () -> created.set(create(call, directory)));
    ExportFile made = fresh ? requireNonNull(created.get()) : existing(directory, name);
    if (made.isDirectory()) {
      grants.directory(call.node(), made.id());
    }
    Outcome outcome = new Outcome(call, fresh);
    outcome.reply.setSubject(grants.grant(call.node(), made, TokenMode.TOKEN_WRITE));
    outcome.name(directory, name).send();
  }

  private ExportFile create(Call call, ExportFile directory) {
    Make make = call.request().getMake();
    ByteString name = call.request().getName();
    Runnable create =
        FileMode.isSymlink(make.getMode())
            ? () -> directory.handle().symlink(name, make.getTarget())
            : () -> directory.handle().make(name, unmasked(make), make.getRdev());
    versions.changeMetadata(List.of(directory), () -> asCreator(call, create));
    watcher.expect(directory, name);
    // Now, so that the file's record is stored with the note that the call is done.
    ExportFile made = existing(directory, name);
    if (made.isRegular()) {
      ready(made);
    }
    return made;
  }

  /** A retry makes another file. The first is freed, since no node has heard of it. */
  private void makeUnnamed(Call call, ExportFile directory) {
    int mode = unmasked(call.request().getMake());
    AtomicReference<Handle> handle = new AtomicReference<>();
    asCreator(call, () -> handle.set(directory.handle().makeUnnamed(mode)));
    ExportFile made = export.addUnnamed(directory, requireNonNull(handle.get()));
    ready(made);
    call.reply(
        Reply.newBuilder().setSubject(grants.grant(call.node(), made, TokenMode.TOKEN_WRITE)));
  }

  private void ready(ExportFile made) {
    // This kernel checks a squashed root, so there the export's own modes must be up to date.
    versions.made(made, !identity.squashesRoot());
  }

  private static int unmasked(Make make) {
    return make.getMode() | umask(make);
  }

  private static int umask(Make make) {
    return make.getMasked() & 0777;
  }

  private void asCreator(Call call, Runnable create) {
    Identity.withUmask(umask(call.request().getMake()), () -> asCaller(call, create));
  }

  public void link(Call call) {
    ExportFile file = export.get(Wire.id(call.request().getLink()));
    ExportFile directory = grants.directory(call.node(), call.file());
    ByteString name = call.request().getName();
    boolean fresh =
        once(
            call,
            export.child(directory, name),
            () -> {
              if (versions.stateOf(file).getLinks() == 0 && !file.isLinkable()) {
                throw new FsException(Errno.ENOENT);
              }
              versions.changeMetadata(
                  List.of(directory, file),
                  () -> {
                    asCaller(call, () -> directory.handle().link(name, file.handle()));
                    export.linked(file, directory, name);
                  });
              watcher.expect(directory, name);
            });
    new Outcome(call, fresh).name(directory, name).file(file).send();
  }

  public void remove(Call call) {
    ExportFile directory = grants.directory(call.node(), call.file());
    ByteString name = call.request().getName();
    ExportFile victim = occupantBefore(call, directory, name);
    boolean fresh =
        once(
            call,
            export.child(directory, name),
            () -> {
              ExportFile file = existing(directory, name);
              versions.changeMetadata(
                  List.of(directory, file),
                  () ->
                      export.removeName(
                          file,
                          directory,
                          name,
                          () ->
                              asCaller(
                                  call,
                                  () ->
                                      directory
                                          .handle()
                                          .remove(name, call.request().getRemove()))));
              watcher.expect(directory, name);
            });
    new Outcome(call, fresh).name(directory, name).file(victim).send();
  }

  public void rename(Call call) {
    Rename rename = call.request().getRename();
    if ((rename.getFlags() & ~KNOWN_RENAME_FLAGS) != 0) {
      throw new FsException(Errno.EINVAL);
    }
    ExportFile source =
        export.child(grants.directory(call.node(), call.file()), call.request().getName());
    ExportFile target =
        export.child(
            grants.directory(call.node(), Wire.id(rename.getNewParent())), rename.getNewName());
    if (source == null || target == null) {
      renameNow(call);
    } else {
      // The old contents are about to go, so the new ones must be on this disk first.
      grants.onceDestaged(call, source.id(), () -> renameNow(call));
    }
  }

  private void renameNow(Call call) {
    Rename rename = call.request().getRename();
    ExportFile from = grants.directory(call.node(), call.file());
    ExportFile to = grants.directory(call.node(), Wire.id(rename.getNewParent()));
    ByteString name = call.request().getName();
    ByteString newName = rename.getNewName();
    ExportFile replaced = occupantBefore(call, to, newName);
    boolean fresh =
        once(
            call,
            export.child(to, newName),
            () -> move(call, from, to, existing(from, name), replaced));
    ExportFile moved = export.child(to, newName);
    Outcome outcome =
        new Outcome(call, fresh).name(from, name).name(to, newName).file(replaced).file(moved);
    // Tells the node what each name now stands for, whichever kind of rename this was.
    for (ExportFile occupant : Arrays.asList(export.child(from, name), moved)) {
      ListedName.Builder listed = outcome.reply.getListingBuilder().addNamesBuilder();
      if (occupant != null) {
        listed.setGrant(grants.grant(call.node(), occupant, null));
      }
    }
    outcome.send();
  }

  private void move(
      Call call, ExportFile from, ExportFile to, ExportFile file, @Nullable ExportFile replaced) {
    ByteString name = call.request().getName();
    ByteString newName = call.request().getRename().getNewName();
    int flags = call.request().getRename().getFlags();
    Runnable rename =
        () -> asCaller(call, () -> from.handle().rename(name, to.handle(), newName, flags));
    if (file == replaced) {
      rename.run(); // Two names of one file: the kernel does nothing, and raises no event.
      return;
    }
    boolean exchange = (flags & RENAME_EXCHANGE) != 0;
    Runnable naming = () -> export.giveName(file, to, newName, rename);
    if (replaced == null) {
      versions.changeMetadata(List.of(from, to, file), naming);
    } else if (exchange) {
      versions.changeMetadata(
          List.of(from, to, file, replaced), () -> export.giveName(replaced, from, name, naming));
      export.dropLink(replaced, to, newName);
    } else {
      versions.changeMetadata(
          List.of(from, to, file, replaced),
          () -> export.removeName(replaced, to, newName, naming));
    }
    export.dropLink(file, from, name);
    for (int events = exchange ? 2 : 1; events > 0; events--) {
      watcher.expect(from, name);
      watcher.expect(to, newName);
    }
  }

  /**
   * Makes a change unless an earlier try has, and returns whether it did. If the server died
   * between an earlier try's two notes, the name's present occupant tells how far that try came.
   */
  private static boolean once(Call call, @Nullable ExportFile occupant, Runnable change) {
    StoredCall.Builder note = StoredCall.newBuilder();
    if (occupant != null) {
      note.setOccupant(Wire.ref(occupant.id()));
    }
    StoredCall earlier = call.earlierTry();
    if (earlier != null
        && (earlier.getDone() || !earlier.getOccupant().equals(note.getOccupant()))) {
      return false;
    }
    call.remember(note.build());
    try {
      change.run();
    } catch (FsException e) {
      call.remember(null);
      throw e;
    }
    call.remember(note.setDone(true).build());
    return true;
  }

  /** What the name stood for before the first try of the call. */
  private @Nullable ExportFile occupantBefore(Call call, ExportFile directory, ByteString name) {
    StoredCall earlier = call.earlierTry();
    if (earlier == null) {
      return export.child(directory, name);
    }
    return earlier.hasOccupant() ? export.find(Wire.id(earlier.getOccupant())) : null;
  }

  private ExportFile existing(ExportFile directory, ByteString name) {
    ExportFile file = export.child(directory, name);
    if (file == null) {
      throw new FsException(Errno.ENOENT);
    }
    return file;
  }

  private void asCaller(Call call, Runnable action) {
    identity.run(call.request().getUid(), call.request().getGid(), action);
  }

  /** What a change touched: new states for its caller, and recalls for everyone else. */
  private final class Outcome {
    final Reply.Builder reply = Reply.newBuilder();
    private final Call call;
    private final Map<FileId, Recall.Builder> changes = new LinkedHashMap<>();

    Outcome(Call call, boolean fresh) {
      this.call = call;
      reply.setRepeated(!fresh);
    }

    @CanIgnoreReturnValue
    Outcome name(ExportFile directory, ByteString name) {
      file(directory);
      requireNonNull(changes.get(directory.id())).addNames(name);
      return this;
    }

    @CanIgnoreReturnValue
    Outcome file(@Nullable ExportFile file) {
      if (file == null || changes.containsKey(file.id())) {
        return this;
      }
      FileState state;
      if (tokens.isKnownTo(call.node(), file.id())) {
        Grant.Builder grant = grants.grant(call.node(), file, null);
        reply.addChanged(grant);
        state = grant.getState();
      } else {
        state = versions.stateOf(file);
      }
      changes.put(file.id(), Grants.changeTo(file.id()).setUnlinked(state.getLinks() == 0));
      if (!tokens.isKnown(file.id())) {
        grants.forget(file.id());
      }
      return this;
    }

    void send() {
      call.replyOnceHeard(
          tokens, changes.values().stream().map(Recall.Builder::build).toList(), reply);
    }
  }
}
