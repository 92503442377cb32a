package spacefs.server.namespace;

import java.util.ArrayDeque;
import java.util.Collection;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Queue;
import java.util.Set;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.rpc.LoggedChanges;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Applied;
import spacefs.rpc.proto.Change;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.StoredChanges;
import spacefs.server.export.Export;
import spacefs.server.export.ServerState;
import spacefs.server.export.Versions;
import spacefs.server.session.Call;
import spacefs.server.session.EventLoop;
import spacefs.server.session.Turns;
import spacefs.server.tokens.TokenTable;

/**
 * Applies the changes that a node has logged, in order and each exactly once, and syncs them when
 * it asks. The number of the last change is stored with the records that it touched, so a batch
 * that comes again is skipped.
 */
public final class ChangeBatches {
  /** For more files than this, one sync of the whole export is cheaper. */
  private static final int MAX_SYNCED_APART = 64;

  /** Puts changes to some files on the disk, or all changes to the export. Runs off the loop. */
  public interface Syncer {
    void sync(Collection<FileId> files, boolean wholeExport);
  }

  private static final int MAX_RUN = 32;

  private final EventLoop loop;
  private final Turns turns;
  private final ServerState state;
  private final Export export;
  private final Versions versions;
  private final TokenTable tokens;
  private final ChangeApplier applier;
  private final Syncer syncer;

  public ChangeBatches(
      EventLoop loop,
      Turns turns,
      ServerState state,
      Export export,
      Versions versions,
      TokenTable tokens,
      ChangeApplier applier,
      Syncer syncer) {
    this.loop = loop;
    this.turns = turns;
    this.state = state;
    this.export = export;
    this.versions = versions;
    this.tokens = tokens;
    this.applier = applier;
    this.syncer = syncer;
  }

  public void apply(Call call) {
    new Batch(call).next();
  }

  /**
   * One call. It takes an event for each run of changes, so that other calls go on between them.
   */
  private final class Batch {
    private final Call call;
    private final Queue<Change> changes;
    private final Set<FileId> touched = new LinkedHashSet<>();
    private final Applied.Builder result = Applied.newBuilder();
    private StoredChanges progress;

    Batch(Call call) {
      this.call = call;
      changes = new ArrayDeque<>(call.request().getChanges().getChangesList());
      progress = state.changes(call.node());
    }

    void next() {
      while (!changes.isEmpty() && result.getRefusal() == 0) {
        Change change = changes.remove();
        if (change.getNumber() > progress.getApplied()) {
          turns.take(
              call,
              LoggedChanges.directories(change.getRequest()),
              () -> {
                attempt(change);
                attemptRunAfter(change);
                loop.post(() -> call.step(this::next));
              });
          return;
        }
        done(change);
      }
      if (call.request().getChanges().getSync()) {
        sync();
      } else {
        reply();
      }
    }

    /**
     * Removals in one directory share a commit, and so do makes: a repeat of any number of them
     * after a crash finds what they left, and does no harm.
     */
    private void attemptRunAfter(Change first) {
      Request request = first.getRequest();
      for (int count = 1;
          count < MAX_RUN
              && (request.hasMake() || request.hasRemove())
              && result.getRefusal() == 0
              && !changes.isEmpty();
          count++) {
        Request next = changes.element().getRequest();
        if (next.getCallCase() != request.getCallCase()
            || !next.getFile().equals(request.getFile())) {
          return;
        }
        attempt(changes.remove());
      }
    }

    private void attempt(Change change) {
      try {
        applier.apply(call, change);
      } catch (RuntimeException e) {
        // A server that is stopping refuses nothing: the node sends the batch to the next.
        if (loop.isClosing()) {
          throw e;
        }
        result.setRefusal(Call.errnoOf(e));
        return;
      }
      progress = progress.toBuilder().setApplied(change.getNumber()).build();
      state.setChanges(call.node(), progress);
      done(change);
    }

    private void done(Change change) {
      result.setThrough(change.getNumber());
      List<FileId> files = LoggedChanges.files(change);
      touched.addAll(files);
      Set<FileId> unsynced = call.session().unsynced();
      if (unsynced.size() <= MAX_SYNCED_APART) {
        unsynced.addAll(files);
      }
      FileRef victim = LoggedChanges.victim(change);
      if (victim != null && change.getReleased()) {
        touched.remove(Wire.id(victim));

        tokens.release(call.node(), Wire.id(victim), Long.MAX_VALUE);
      }
    }

    private void sync() {
      Set<FileId> unsynced = call.session().unsynced();
      List<FileId> files = List.copyOf(unsynced);
      unsynced.clear();
      loop.offload(
          () -> {
            try {
              syncer.sync(files, files.size() > MAX_SYNCED_APART);
              loop.lockedRun(
                  () ->
                      state.setChanges(
                          call.node(),
                          state.changes(call.node()).toBuilder()
                              .setSynced(progress.getApplied())
                              .build()));
              state.syncOrFail();
            } catch (FsException e) {
              result.setSyncErrno(e.errno());
            }
            loop.post(
                () -> {
                  if (result.getSyncErrno() != 0) {
                    unsynced.addAll(files);
                  }
                  call.step(this::reply);
                });
          });
    }

    private void reply() {
      for (FileId id : touched) {
        try {
          result.addStates(versions.stateForWriter(export.get(id)));
        } catch (FsException gone) {
          // A later change has removed it.
        }
      }
      call.reply(Reply.newBuilder().setApplied(result));
    }
  }
}
