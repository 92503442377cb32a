package spacefs.node;

import com.codahale.metrics.MetricRegistry;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import spacefs.core.FileId;
import spacefs.log.LogDisk;
import spacefs.log.LoggedFile;
import spacefs.node.callback.PeerCache;
import spacefs.node.callback.Reattachment;
import spacefs.node.callback.Recalls;
import spacefs.node.coherence.AttributeTokens;
import spacefs.node.coherence.Grants;
import spacefs.node.coherence.ListingPrefetcher;
import spacefs.node.coherence.Listings;
import spacefs.node.coherence.Tokens;
import spacefs.node.inode.DirtyFiles;
import spacefs.node.inode.ExportRoom;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.InodeTable;
import spacefs.node.inode.ListedFiles;
import spacefs.node.inode.OpenHandles;
import spacefs.node.inode.PendingChanges;
import spacefs.node.inode.WriteBackState;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.ops.FileLocks;
import spacefs.node.ops.NodeFileSystem;
import spacefs.node.session.ExportOptions;
import spacefs.node.session.NodeIdentity;
import spacefs.node.session.NodeLock;
import spacefs.node.session.PendingRpcs;
import spacefs.node.session.ServerLink;
import spacefs.node.session.Session;
import spacefs.node.session.UnsyncedChanges;
import spacefs.node.session.Wait;
import spacefs.node.writeback.BatchSender;
import spacefs.node.writeback.ChangeSender;
import spacefs.node.writeback.Destager;
import spacefs.node.writeback.Drain;
import spacefs.node.writeback.Replay;
import spacefs.node.writeback.Transfers;
import spacefs.rpc.Transport;
import spacefs.rpc.proto.Member;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.runtime.Scheduler;
import spacefs.vfs.Caller;

/** One server's export on this node: wires its link, tokens, log and calls together. */
final class MountedExport {
  private static final long TICK_NANOS = TimeUnit.SECONDS.toNanos(1);

  /** How long a start waits for writes from before a crash to be reconciled. */
  private static final long RECONCILE_MILLIS = 5000;

  private final Session session;
  private final FileTables files;
  private final KernelCaches kernel;
  private final Replay replay;
  private final Destager destager;
  private final ChangeSender changeSender;
  private final Drain drain;
  private final Reattachment reattachment;
  private final NodeFileSystem fileSystem;

  MountedExport(
      ExportOptions options,
      NodeIdentity identity,
      Scheduler scheduler,
      Transport transport,
      LogDisk log,
      PeerCache cache,
      MetricRegistry metrics) {
    NodeLock lock = new NodeLock();
    ServerLink link = new ServerLink(lock, scheduler, options, transport);
    ExportRoom room = new ExportRoom(lock, log);
    InodeTable inodes =
        new InodeTable(
            lock,
            scheduler::nanos,
            room,
            release -> link.send(NodeMessage.newBuilder().setRelease(release)));
    PendingChanges changes = new PendingChanges(lock, log.changes(), scheduler::nanos);
    files =
        new FileTables(
            inodes,
            new ListedFiles(inodes),
            changes,
            new OpenHandles(lock, inodes),
            new DirtyFiles(lock, inodes, log),
            room,
            log);
    UnsyncedChanges unsynced = new UnsyncedChanges();
    PendingRpcs rpcs =
        new PendingRpcs(lock, scheduler, link, unsynced, new Grants(inodes), changes);
    session = new Session(lock, scheduler, options, identity, metrics, link, rpcs, unsynced);

    Tokens tokens = new Tokens(session, files);
    Listings listings = new Listings(session, files);
    ListingPrefetcher prefetcher = new ListingPrefetcher(listings);
    AttributeTokens attributeTokens = new AttributeTokens(session, files, prefetcher);
    kernel = KernelCaches.of(session, files, attributeTokens);
    Transfers transfers = new Transfers(session, files);
    replay = new Replay(session, files, tokens, kernel.inodes()::dropAll);
    destager =
        new Destager(
            session, files, new BatchSender(session, files, transfers, replay, cache::blocks));
    Recalls recalls = new Recalls(session, files, kernel, destager);
    changeSender = new ChangeSender(session, files, replay, recalls::refused);
    drain = new Drain(session, files, destager, replay, changeSender);
    FileLocks locks = new FileLocks(session, files, kernel);
    fileSystem =
        new NodeFileSystem(
            session,
            files,
            kernel,
            attributeTokens,
            listings,
            prefetcher,
            tokens,
            transfers,
            destager,
            locks,
            cache::blocks);
    reattachment = new Reattachment(session, files, kernel, recalls, replay, locks, cache);
  }

  /** Returns why the server could not be attached to; it is then tried again and again. */
  Optional<String> start() {
    // No program has these open any more, and the server may have freed them already.
    Set<FileId> deleted = files.changes().deletedFiles();
    files.log().recovered().stream()
        .filter(file -> deleted.contains(file.id()))
        .forEach(LoggedFile::discard);
    Optional<String> failure = session.link().start(reattachment);
    changeSender.start();
    destager.start();
    tick();
    CompletableFuture<?>[] reconciled =
        files.dirty().all().values().stream()
            .map(WriteBackState::reconciled)
            .toArray(CompletableFuture<?>[]::new);
    session.scheduler().poll(CompletableFuture.allOf(reconciled), RECONCILE_MILLIS);
    return failure;
  }

  private void tick() {
    files.inodes().tick(kernel.names());
    replay.setAsideDamaged();
    session.scheduler().schedule(TICK_NANOS, this::tick);
  }

  Session session() {
    return session;
  }

  FileTables files() {
    return files;
  }

  NodeFileSystem fileSystem() {
    return fileSystem;
  }

  Drain drain() {
    return drain;
  }

  List<Member> members() {
    return reattachment.members();
  }

  boolean isConnected() {
    return session.link().isConnected() && session.isTrusted();
  }

  @CanIgnoreReturnValue
  Reply call(Request.Builder request) {
    return session.rpcs().call(session.waitFor(new Caller.Plain(0, 0, 0)), request);
  }

  /** See {@link Node#sync}. */
  void sync(Caller caller) {
    Wait wait = session.waitFor(caller);
    drain.await(wait);
    fileSystem.syncExport(wait);
  }

  /**
   * Writes that are still logged stay there, and the server keeps their tokens until the lease runs
   * out.
   */
  void leave() {
    files.log().refuseWrites();
    files.dirty().all().values().forEach(state -> state.log().save());
    files.log().sync();
    if (files.log().usedBytes() == 0) {
      session.link().sayGoodbye();
    }
  }

  void stop() {
    destager.close();
    changeSender.close();
    session.link().close();
    session.scheduler().close();
    files.log().close();
  }
}
