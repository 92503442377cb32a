package spacefs.server.namespace;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.ListedName;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.Rename;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.StoredCall;
import spacefs.rpc.proto.TokenMode;
import spacefs.server.coherence.Grants;
import spacefs.server.export.Export;
import spacefs.server.export.ExportFile;
import spacefs.server.export.Versions;
import spacefs.server.namespace.Edits.Edit;
import spacefs.server.posix.Identity;
import spacefs.server.session.Call;
import spacefs.server.tokens.TokenTable;

/** The calls that make, remove and move names. Each takes effect once, however often it is sent. */
public final class NameChanges {

  /** RENAME_NOREPLACE, RENAME_EXCHANGE and RENAME_WHITEOUT. */
  private static final int KNOWN_RENAME_FLAGS = 7;

  private final Export export;
  private final Versions versions;
  private final Identity identity;
  private final TokenTable tokens;
  private final Grants grants;
  private final Edits edits;
  private final Delegations delegations;

  public NameChanges(
      Export export,
      Versions versions,
      Identity identity,
      TokenTable tokens,
      Grants grants,
      Edits edits,
      Delegations delegations) {
    this.export = export;
    this.versions = versions;
    this.identity = identity;
    this.tokens = tokens;
    this.grants = grants;
    this.edits = edits;
    this.delegations = delegations;
  }

  public void make(Call call) {
    ExportFile directory = grants.directory(call, call.file());
    if (call.request().getMake().getUnnamed()) {
      // A retry makes another file. The first is freed, since no node has heard of it.
      ExportFile made = ready(edits.makeUnnamed(new Edit(call), directory));
      call.reply(
          Reply.newBuilder().setSubject(grants.grant(call.node(), made, TokenMode.TOKEN_WRITE)));
      return;
    }
    ByteString name = call.request().getName();
    AtomicReference<ExportFile> created = new AtomicReference<>();
    // The file's record is stored with the note that the call is done.
    boolean fresh =
        once(
            call,
            export.child(directory, name),
            () -> created.set(ready(edits.make(new Edit(call), directory))));
    ExportFile made = fresh ? requireNonNull(created.get()) : edits.existing(directory, name);
    if (made.isDirectory()) {
      grants.directory(call, made.id());
    }
    if (!fresh) {
      grants.aboutToChange(made);
    }
    boolean delegated =
        fresh && call.request().getMake().getDelegate() && delegations.offer(call, made);
    Outcome outcome = new Outcome(call, fresh);
    outcome.reply.setSubject(
        grants.grant(call.node(), made, TokenMode.TOKEN_WRITE).setDelegated(delegated));
    outcome.name(directory, name).send();
  }

  private ExportFile ready(ExportFile made) {
    if (made.isRegular()) {
      // This kernel checks a squashed root, so there the export's own modes must be up to date.
      versions.made(made, !identity.squashesRoot());
    }
    return made;
  }

  public void link(Call call) {
    ExportFile file = export.get(Wire.id(call.request().getLink()));
    ExportFile directory = grants.directory(call, call.file());
    ByteString name = call.request().getName();
    boolean fresh =
        once(
            call, export.child(directory, name), () -> edits.link(new Edit(call), directory, file));
    new Outcome(call, fresh).name(directory, name).file(file).send();
  }

  public void remove(Call call) {
    ExportFile directory = grants.directory(call, call.file());
    ByteString name = call.request().getName();
    ExportFile occupant = export.child(directory, name);
    ExportFile victim = occupantBefore(call, occupant);
    boolean fresh =
        once(call, occupant, () -> edits.remove(new Edit(call), directory, required(occupant)));
    new Outcome(call, fresh).name(directory, name).file(victim).send();
  }

  /** {@code again} takes the call's turn anew, after a wait for a node. */
  public void rename(Call call, Consumer<Runnable> again) {
    Rename rename = call.request().getRename();
    if ((rename.getFlags() & ~KNOWN_RENAME_FLAGS) != 0) {
      throw new FsException(Errno.EINVAL);
    }
    ExportFile source = export.child(grants.directory(call, call.file()), call.request().getName());
    ExportFile target =
        export.child(grants.directory(call, Wire.id(rename.getNewParent())), rename.getNewName());
    if (source == null
        || target == null
        || !tokens.hasOtherWriter(TokenTable.SERVER, source.id())) {
      renameNow(call);
    } else {
      // The old contents are about to go, so the new ones must be on this disk first.
      grants.onceDestaged(call, source.id(), () -> again.accept(() -> renameNow(call)));
    }
  }

  private void renameNow(Call call) {
    Rename rename = call.request().getRename();
    ExportFile from = grants.directory(call, call.file());
    ExportFile to = grants.directory(call, Wire.id(rename.getNewParent()));
    ByteString name = call.request().getName();
    ByteString newName = rename.getNewName();
    ExportFile occupant = export.child(to, newName);
    ExportFile replaced = occupantBefore(call, occupant);
    boolean fresh =
        once(
            call,
            occupant,
            () -> edits.move(new Edit(call), from, to, edits.existing(from, name), replaced));
    ExportFile moved = export.child(to, newName);
    Outcome outcome =
        new Outcome(call, fresh).name(from, name).name(to, newName).file(replaced).file(moved);
    // Tells the node what each name now stands for, whichever kind of rename this was.
    for (ExportFile file : Arrays.asList(export.child(from, name), moved)) {
      ListedName.Builder listed = outcome.reply.getListingBuilder().addNamesBuilder();
      if (file != null) {
        listed.setGrant(grants.grant(call.node(), file, null));
      }
    }
    outcome.send();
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
  private @Nullable ExportFile occupantBefore(Call call, @Nullable ExportFile occupant) {
    StoredCall earlier = call.earlierTry();
    if (earlier == null) {
      return occupant;
    }
    return earlier.hasOccupant() ? export.find(Wire.id(earlier.getOccupant())) : null;
  }

  private static ExportFile required(@Nullable ExportFile file) {
    if (file == null) {
      throw new FsException(Errno.ENOENT);
    }
    return file;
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
      grants.changedNames(call, directory.id());
      reply.setShared(reply.getShared() || grants.lacksNames(call, directory.id()));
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
