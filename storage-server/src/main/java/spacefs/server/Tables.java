package spacefs.server;

import com.google.common.collect.Range;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.function.Consumer;
import java.util.function.IntConsumer;
import java.util.function.LongConsumer;
import java.util.random.RandomGenerator;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.core.UserError;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.TokenMode;
import spacefs.runtime.Scheduler;
import spacefs.server.export.Export;
import spacefs.server.export.ExportFile;
import spacefs.server.export.KnownEvents;
import spacefs.server.export.MountWatcher;
import spacefs.server.export.ServerState;
import spacefs.server.export.Versions;
import spacefs.server.export.Watcher;
import spacefs.server.posix.Identity;
import spacefs.server.posix.Inotify;
import spacefs.server.posix.OtherWriters;
import spacefs.server.tokens.Contention;
import spacefs.server.tokens.LockTable;
import spacefs.server.tokens.TokenTable;

/**
 * The state that all of the server's calls work on, and the reactions that tie its parts together.
 */
final class Tables
    implements TokenTable.Outbox, Versions.Listener, Watcher.Listener, AutoCloseable {
  final ServerState state;
  final EventLoop loop;
  final TokenTable tokens = new TokenTable(this);
  final LockTable locks = new LockTable();
  final LockCalls lockCalls = new LockCalls(this);
  final Contention contention = new Contention();
  final OtherWriters otherWriters = new OtherWriters();
  final Identity identity;
  final Versions versions;
  final Export export;
  final Watcher watcher;
  final Membership membership;

  private final MountWatcher mounts;
  private final OverdueRecalls overdueRecalls;

  /** Files whose tokens are being recalled for a direct change. */
  private final Set<FileId> recalling = new HashSet<>();

  private long lastStandIn;

  Tables(
      ServerConfig config,
      ServerState state,
      Scheduler scheduler,
      RandomGenerator random,
      LongConsumer nodeLeft) {
    loop = new EventLoop(scheduler, this::afterEvent);
    this.state = state;
    identity = new Identity(config.rootSquash());
    Inotify inotify = new Inotify();
    KnownEvents events = new KnownEvents(inotify);
    versions = new Versions(state, events, this, this::sessionCount, scheduler::wallTime);
    export =
        new Export(
            config.export(),
            config.stateDir(),
            state,
            versions,
            events,
            tokens::isKnown,
            loop::offload);
    try {
      RootCheck.run(config, state, export.id());
    } catch (UserError e) {
      inotify.close();
      export.close();
      state.closeUnused();
      throw e;
    }
    watcher =
        new Watcher(inotify, events, export, versions, tokens::isKnown, tokens::knownFiles, this);
    mounts = new MountWatcher(export, watcher, this);
    overdueRecalls = new OverdueRecalls(this, config.lease());
    synchronized (loop) {
      membership = new Membership(config, this, random, nodeLeft);
    }
  }

  /** Returns a directory whose entries the node may cache from now on. */
  @CanIgnoreReturnValue
  ExportFile directory(long node, FileId id) {
    ExportFile directory = export.get(id);
    if (!directory.isDirectory()) {
      throw new FsException(Errno.ENOTDIR);
    }
    watcher.watch(directory);
    tokens.grantNames(node, id);
    return directory;
  }

  /** Needs no lock. */
  List<String> warnings() {
    List<String> warnings = new ArrayList<>(watcher.warnings());
    warnings.addAll(mounts.warnings());
    warnings.addAll(overdueRecalls.warnings());
    warnings.addAll(state.warnings());
    return warnings;
  }

  /** A file's state for a node, with whatever tokens can go with it. */
  Grant.Builder grant(long node, ExportFile file, @Nullable TokenMode mode) {
    watcher.watch(file);
    FileState fileState = versions.stateOf(file);
    if (!file.isDirectory() && fileState.getLinks() > 1) {
      watcher.watchLinks(file);
    }
    Grant.Builder grant = Grant.newBuilder().setState(fileState);
    boolean cacheable = file.isRegular() && !contention.isShared(file.id(), loop.nanos());
    if (mode == TokenMode.TOKEN_WRITE && (fileState.getImmutable() || fileState.getAppendOnly())) {
      cacheable = false;
    }
    tokens.piggyback(node, file.id(), cacheable ? mode : null, grant);
    return grant;
  }

  /**
   * Takes a token for the server itself, as a holder that no recall reaches, and gives {@code then}
   * the means to let go of it.
   */
  void borrow(
      FileId file,
      TokenMode mode,
      Range<Long> blocks,
      Consumer<Runnable> then,
      IntConsumer refused) {
    long standIn = --lastStandIn;
    tokens.acquire(
        standIn,
        file,
        mode,
        blocks,
        new TokenTable.Grantee() {
          @Override
          public void granted(Range<Long> granted, boolean tookRecalls) {
            then.accept(() -> tokens.release(standIn, file, 0));
          }

          @Override
          public void refused(int errno) {
            refused.accept(errno);
          }
        });
  }

  /** Goes on with a call when what nodes have logged for the file so far is in the export. */
  void onceDestaged(Call call, FileId file, Runnable then) {
    if (!tokens.hasOtherWriter(TokenTable.SERVER, file)) {
      then.run();
      return;
    }
    borrow(
        file,
        TokenMode.TOKEN_READ,
        Wire.WHOLE_FILE,
        release -> {
          release.run();
          call.step(then);
        },
        call::fail);
  }

  static Recall.Builder changeTo(FileId file) {
    return Recall.newBuilder().setFile(Wire.ref(file));
  }

  private int sessionCount() {
    return membership.sessions().size();
  }

  @Override
  public void ownerChanged(ExportFile file) {
    if (tokens.isKnown(file.id())) {
      loop.post(() -> announce(changeTo(file.id()).setOwner(true)));
    }
  }

  @Override
  public void changedDirectly(ExportFile file) {
    FileId id = file.id();
    if (!tokens.isKnown(id)) {
      return;
    }
    // Later, since the change may have been found in the middle of a grant.
    if (!file.isRegular()) {
      boolean names = file.isDirectory() && !watcher.isWatched(id);
      loop.post(() -> announce(changeTo(id).setAllNames(names)));
    } else {
      recallBlocks(id);
    }
  }

  @Override
  public void unlinked(ExportFile file) {
    if (tokens.isKnown(file.id())) {
      loop.post(() -> announce(changeTo(file.id()).setUnlinked(true)));
    }
  }

  @Override
  public void gone(FileId file) {
    tokens.announceUnlinked(file);
  }

  @Override
  public void invalidate(FileId file) {
    if (tokens.isKnown(file)) {
      allNamesChanged(file);
      recallBlocks(file);
    }
  }

  private void recallBlocks(FileId id) {
    if (recalling.add(id)) {
      loop.post(
          () ->
              borrow(
                  id,
                  TokenMode.TOKEN_WRITE,
                  Wire.WHOLE_FILE,
                  release -> {
                    recalling.remove(id);
                    release.run();
                  },
                  errno -> recalling.remove(id)));
    }
  }

  @Override
  public void namesChanged(FileId directory, List<ByteString> names) {
    announce(changeTo(directory).addAllNames(names));
  }

  @Override
  public void allNamesChanged(FileId directory) {
    announce(changeTo(directory).setAllNames(true));
  }

  private void announce(Recall.Builder change) {
    tokens.announce(TokenTable.SERVER, List.of(change.build()), () -> {});
  }

  @Override
  public void recall(long node, Recall recall) {
    Session session = membership.session(node);
    if (session != null) {
      session.send(ServerMessage.newBuilder().setRecall(recall));
    }
  }

  @Override
  public void forgotten(FileId file) {
    loop.post(
        () -> {
          if (!tokens.isKnown(file)) {
            membership.whenOutOfGrace(() -> forgetIfUnknown(file));
          }
        });
  }

  private void forgetIfUnknown(FileId file) {
    if (!tokens.isKnown(file)) {
      watcher.forget(file);
      export.forget(file);
    }
  }

  /** The work that time brings. */
  void tick() {
    lockCalls.tick();
    overdueRecalls.tick();
    export.inBackground(mounts::tick);
    export.inBackground(watcher::tick);
    export.closeIdle();
  }

  private void afterEvent() {
    export.trim();
    state.commit();
  }

  @Override
  public void close() {
    loop.close();
    watcher.close();
    mounts.close();
    otherWriters.close();
    try {
      if (versions.hasMadeChanges() || state.followsCrash()) {
        export.fileSystems().sync();
      }
      state.stoppedCleanly();
    } catch (FsException e) {
      LoggerFactory.getLogger(Tables.class).warn("Cannot sync the export: {}", e.getMessage());
    }
    export.close();
    state.close();
  }
}
