package spacefs.server;

import com.codahale.metrics.MetricRegistry;
import io.grpc.ServerServiceDefinition;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.function.LongConsumer;
import java.util.random.RandomGenerator;
import org.slf4j.LoggerFactory;
import spacefs.core.BlockKey;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.core.UserError;
import spacefs.rpc.proto.Member;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.Split;
import spacefs.runtime.Scheduler;
import spacefs.server.coherence.DirectChanges;
import spacefs.server.coherence.Grants;
import spacefs.server.coherence.Refresh;
import spacefs.server.data.BlockReads;
import spacefs.server.data.DataCalls;
import spacefs.server.data.LockCalls;
import spacefs.server.data.Transfers;
import spacefs.server.data.Writes;
import spacefs.server.dispatch.DirectoryCalls;
import spacefs.server.dispatch.Dispatcher;
import spacefs.server.dispatch.StorageService;
import spacefs.server.export.Export;
import spacefs.server.export.KnownEvents;
import spacefs.server.export.MountWatcher;
import spacefs.server.export.ServerState;
import spacefs.server.export.Versions;
import spacefs.server.export.Watcher;
import spacefs.server.namespace.AttributeChanges;
import spacefs.server.namespace.ChangeApplier;
import spacefs.server.namespace.ChangeBatches;
import spacefs.server.namespace.Delegations;
import spacefs.server.namespace.Edits;
import spacefs.server.namespace.ListingCalls;
import spacefs.server.namespace.NameChanges;
import spacefs.server.namespace.Queries;
import spacefs.server.posix.Identity;
import spacefs.server.posix.Inotify;
import spacefs.server.posix.OtherWriters;
import spacefs.server.session.EventLoop;
import spacefs.server.session.Membership;
import spacefs.server.session.OverdueRecalls;
import spacefs.server.session.Session;
import spacefs.server.session.Turns;
import spacefs.server.tokens.Contention;
import spacefs.server.tokens.DirectoryTokens;
import spacefs.server.tokens.LockTable;
import spacefs.server.tokens.TokenTable;

/** Builds the parts of the server that run under the loop's lock, ticks them and closes them. */
final class ServerContext implements TokenTable.Outbox, AutoCloseable {
  /** Past either of these, nodes are asked to give up idle files. */
  private static final int MAX_FILES = 600_000;

  private static final int MAX_HOLDERS = 3_000_000;

  private final TokenTable tokens = new TokenTable(this);
  private final OtherWriters otherWriters = new OtherWriters();
  private final ServerState state;
  private final EventLoop loop;
  private final Versions versions;
  private final Export export;
  private final Watcher watcher;
  private final MountWatcher mounts;
  private final Membership membership;
  private final OverdueRecalls overdueRecalls;
  private final Grants grants;
  private final LockCalls lockCalls;
  private final BlockReads blockReads;
  private final StorageService service;

  ServerContext(
      ServerConfig config,
      ServerState state,
      Scheduler scheduler,
      RandomGenerator random,
      MetricRegistry metrics,
      LongConsumer nodeLeft) {
    this.state = state;
    loop = new EventLoop(scheduler, this::afterEvent);
    Identity identity = new Identity(config.rootSquash());
    DirectoryTokens directories = new DirectoryTokens(tokens, state::nextNumber, this::split);
    DirectChanges changes = new DirectChanges(loop, tokens, directories, this::isWatched);
    Inotify inotify = new Inotify();
    KnownEvents events = new KnownEvents(inotify);
    versions = new Versions(state, events, changes, this::sessionCount, scheduler::wallTime);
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
        new Watcher(
            inotify, events, export, versions, tokens::isKnown, tokens::knownFiles, changes);
    mounts = new MountWatcher(export, watcher, changes);

    LockTable locks = new LockTable();
    Contention contention = new Contention();
    Writes writes = new Writes(loop, export, versions, otherWriters, metrics);
    var terms = new Membership.Terms(config.lease(), config.readOnly(), config.rootSquash());
    loop.lock().lock();
    try {
      membership =
          new Membership(
              terms, loop, state, export, tokens, locks, random, writes::holdPlace, nodeLeft);
      grants =
          new Grants(loop, export, versions, watcher, tokens, directories, contention, membership);
    } finally {
      loop.lock().unlock();
    }
    overdueRecalls = new OverdueRecalls(loop, tokens, membership, config.lease());
    lockCalls = new LockCalls(loop, locks, membership);
    blockReads = new BlockReads(loop, export, versions);
    Turns turns = new Turns(loop);
    Edits edits = new Edits(export, versions, watcher, identity, grants);
    Delegations delegations = new Delegations(state, directories, watcher);
    Transfers transfers = new Transfers(loop, export, versions, tokens, membership, writes);
    ChangeApplier applier =
        new ChangeApplier(state, export, versions, tokens, grants, edits, delegations);
    var handlers =
        new Dispatcher.Handlers(
            new Queries(export, versions, tokens, grants),
            new ListingCalls(state, export, watcher, tokens, directories, grants),
            new NameChanges(export, versions, identity, tokens, grants, edits, delegations),
            delegations,
            new ChangeBatches(
                loop, turns, state, export, versions, tokens, applier, transfers::syncChanges),
            new AttributeChanges(export, versions, identity, tokens, grants, edits),
            new DataCalls(loop, export, versions, tokens, contention, grants, writes),
            lockCalls,
            call -> new Refresh(loop, export, versions, tokens, call).start());
    service =
        new StorageService(
            loop,
            membership,
            new Dispatcher(
                state,
                tokens,
                membership,
                new DirectoryCalls(loop, turns, tokens, grants),
                handlers,
                this::warnings,
                config.readOnly(),
                metrics),
            transfers);
    metrics.registerGauge("tokens.files", () -> loop.locked(tokens::fileCount));
  }

  ServerServiceDefinition service() {
    return service.definition();
  }

  void readBlock(BlockKey key, ByteBuffer into) {
    blockReads.read(key, into);
  }

  List<Member> nodes() {
    return loop.locked(membership::report);
  }

  void evict(long node) {
    loop.lockedRun(() -> membership.evict(node));
  }

  /** Waits for inotify's events, and returns whether there were any. */
  boolean handleDirectChanges(Duration timeout) {
    List<Inotify.Event> events = watcher.take(timeout);
    if (!events.isEmpty()) {
      loop.run(() -> watcher.handle(events));
    }
    return !events.isEmpty();
  }

  void startTicking(Duration pause) {
    loop.repeat(pause, this::tick);
  }

  /** Needs no lock. */
  List<String> warnings() {
    List<String> warnings = new ArrayList<>(watcher.warnings());
    warnings.addAll(mounts.warnings());
    warnings.addAll(overdueRecalls.warnings());
    warnings.addAll(state.warnings());
    return warnings;
  }

  private int sessionCount() {
    return membership.sessions().size();
  }

  private boolean isWatched(FileId directory) {
    return watcher.isWatched(directory);
  }

  @Override
  public void recall(long node, Recall recall) {
    send(node, ServerMessage.newBuilder().setRecall(recall));
  }

  private void split(long node, Split split) {
    send(node, ServerMessage.newBuilder().setSplit(split));
  }

  private void send(long node, ServerMessage.Builder message) {
    Session session = membership.session(node);
    if (session != null) {
      session.send(message);
    }
  }

  @Override
  public void forgotten(FileId file) {
    grants.forget(file);
  }

  private void tick() {
    membership.tick();
    lockCalls.tick();
    overdueRecalls.tick();
    export.inBackground(mounts::tick);
    export.inBackground(watcher::tick);
    export.closeIdle();
    if (tokens.fileCount() > MAX_FILES || tokens.holderCount() > MAX_HOLDERS) {
      for (Session session : membership.sessions()) {
        session.send(ServerMessage.newBuilder().setTrim(tokens.fileCount(session.node()) / 20));
      }
    }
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
      LoggerFactory.getLogger(ServerContext.class)
          .warn("Cannot sync the export: {}", e.getMessage());
    }
    export.close();
    state.close();
  }
}
