package spacefs.node.blocks.admin;

import io.grpc.Status;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.LongConsumer;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import spacefs.cache.Arena;
import spacefs.core.FileView;
import spacefs.node.blocks.peer.Peer;
import spacefs.node.blocks.peer.Peers;
import spacefs.node.blocks.peer.Replies;
import spacefs.rpc.proto.ManageReply;
import spacefs.rpc.proto.ManageRequest;

/**
 * Warms, finds and evicts files, on this node or on all that have their export. Its methods block,
 * and throw {@link FsException} if the server cannot give a block.
 */
public final class CacheAdmin {
  private static final Duration ASK_DEADLINE = Duration.ofSeconds(5);
  private static final Duration WARM_DEADLINE = Duration.ofMinutes(1);

  /**
   * How much of some files one node holds.
   *
   * @param id as {@code spacefs nodes} shows it
   * @param address where its peers reach it, or null for this node
   * @param answered if not, the metrics are incomplete
   * @param heldBytes in memory, on disk or both
   */
  public record Share(
      String id,
      @Nullable String address,
      boolean answered,
      long heldBytes,
      long memoryBytes,
      long diskBytes,
      long pinnedBytes) {}

  /** This node, if it has no peer, or another; and what it has replied so far. */
  private final class Member {
    final @Nullable Peer peer;
    final AtomicLong assignedBytes = new AtomicLong();
    private long capacityBytes;
    private long pinnedPageBytes;
    private Share share;

    Member(@Nullable Peer peer) {
      this.peer = peer;
      share =
          new Share(
              Long.toHexString(peer == null ? self : peer.id),
              peer == null ? null : peer.address.toString(),
              true,
              0,
              0,
              0,
              0);
    }

    /**
     * Never fails for a peer: one that does not answer is noted, and not asked again. One that
     * could not load the blocks, as while the server is away, is.
     */
    CompletableFuture<Boolean> ask(ManageRequest request) {
      Peer remote = peer;
      if (remote == null) {
        return holdings.manage(request).thenApply(reply -> add(request, reply));
      }
      Duration deadline =
          request.getAction() == ManageRequest.Action.WARM ? WARM_DEADLINE : ASK_DEADLINE;
      return share().answered
          ? Replies.<ManageReply>of(to -> remote.stub(deadline).manage(request, to))
              .handle((reply, failure) -> !couldNotLoad(request, failure) && add(request, reply))
          : CompletableFuture.completedFuture(false);
    }

    synchronized Share share() {
      return share;
    }

    synchronized long capacityBytes() {
      return share.answered ? capacityBytes + pinnedPageBytes : 0;
    }

    private synchronized boolean add(ManageRequest request, @Nullable ManageReply reply) {
      ManageReply more = reply == null ? ManageReply.getDefaultInstance() : reply;
      capacityBytes = more.getCapacityBytes();
      pinnedPageBytes +=
          request.getAction() == ManageRequest.Action.COUNT ? more.getPinnedPageBytes() : 0;
      share =
          new Share(
              share.id,
              share.address,
              share.answered && reply != null,
              share.heldBytes + more.getHeldBytes(),
              share.memoryBytes + more.getMemoryBytes(),
              share.diskBytes + more.getDiskBytes(),
              share.pinnedBytes + more.getPinnedBytes());
      return reply != null;
    }
  }

  private final long self;
  private final Holdings holdings;
  private final Peers peers;

  public CacheAdmin(long self, Holdings holdings, Peers peers) {
    this.self = self;
    this.holdings = holdings;
    this.peers = peers;
  }

  /** Returns each node's share of the files, this node's first. */
  public List<Share> where(Collection<FileView> files) throws InterruptedException {
    return askAll(members(files, true), files, ManageRequest.Action.COUNT);
  }

  /** Drops the blocks that are not pinned, from memory and disk. Returns what is left. */
  public List<Share> evict(Collection<FileView> files, boolean cluster)
      throws InterruptedException {
    return askAll(members(files, cluster), files, ManageRequest.Action.EVICT);
  }

  /**
   * Caches the files here or, if {@code cluster}, spreads one copy over the nodes in proportion to
   * their caches. Returns each node's share afterwards.
   */
  public List<Share> warm(Collection<FileView> files, boolean cluster, LongConsumer progress)
      throws InterruptedException, DoesNotFit {
    List<Member> members = members(files, cluster);
    members.stream()
        .map(member -> member.ask(ManageRequest.getDefaultInstance()))
        .toList()
        .forEach(CompletableFuture::join);
    long needed = files.stream().mapToLong(file -> Arena.chargeForFile(file.sizeBytes())).sum();
    long available = members.stream().mapToLong(Member::capacityBytes).sum();
    if (needed > available) {
      // What is pinned of these very files has its room already.
      askAll(members, files, ManageRequest.Action.COUNT);
      available = members.stream().mapToLong(Member::capacityBytes).sum();
    }
    if (needed > available) {
      throw new DoesNotFit(needed, available);
    }
    // By id, so that the same files go to the same nodes whichever node is asked.
    List<Member> byId =
        members.stream().sorted(Comparator.comparing(member -> member.share().id)).toList();
    Batches.load(
        files,
        progress,
        batch -> {
          Member member = Collections.min(byId, Comparator.comparingDouble(CacheAdmin::fullness));
          member.assignedBytes.addAndGet(batch.bytes());
          ManageRequest request = batch.request(ManageRequest.Action.WARM);
          return member
              .ask(request)
              .thenCompose(
                  done ->
                      done ? CompletableFuture.completedFuture(true) : members.get(0).ask(request))
              .whenComplete(
                  (done, failure) ->
                      member.assignedBytes.addAndGet(failure == null ? 0 : -batch.bytes()));
        });
    return askAll(members(files, cluster), files, ManageRequest.Action.COUNT);
  }

  private static boolean couldNotLoad(ManageRequest request, @Nullable Throwable failure) {
    return failure != null
        && request.getAction() == ManageRequest.Action.WARM
        && Status.fromThrowable(failure).getCode() == Status.Code.ABORTED;
  }

  private static double fullness(Member member) {
    return (member.assignedBytes.get() + 1.0) / member.capacityBytes();
  }

  private List<Member> members(Collection<FileView> files, boolean cluster) {
    Stream<Peer> others =
        files.stream()
            .map(FileView::export)
            .distinct()
            .flatMap(export -> peers.of(export).stream());
    List<Member> members = new ArrayList<>(List.of(new Member(null)));
    if (cluster) {
      others
          .distinct()
          .sorted(Comparator.comparing(peer -> peer.address.toString()))
          .forEach(peer -> members.add(new Member(peer)));
    }
    return members;
  }

  private static List<Share> askAll(
      List<Member> members, Collection<FileView> files, ManageRequest.Action action)
      throws InterruptedException {
    Batches.name(
        files,
        batch -> {
          ManageRequest request = batch.request(action);
          return CompletableFuture.allOf(
              members.stream()
                  .map(member -> member.ask(request))
                  .toArray(CompletableFuture<?>[]::new));
        });
    return members.stream().map(Member::share).toList();
  }
}
