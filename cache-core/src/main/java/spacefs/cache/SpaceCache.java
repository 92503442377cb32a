package spacefs.cache;

import static java.util.Objects.requireNonNull;

import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Set;
import java.util.function.LongFunction;
import java.util.function.LongSupplier;
import java.util.random.RandomGenerator;
import org.jspecify.annotations.Nullable;

/**
 * One node's share of the pooled cache, after Akon et al., "SPACE: A lightweight collaborative
 * caching for clusters". One copy of a block in the pool is its original; the pool sheds replicas
 * first and moves an original to a peer before it gives it up.
 *
 * <p>An {@linkplain CachePolicy#adaptive adaptive} policy adds five rules:
 *
 * <ul>
 *   <li>A block that the server has sent before, and that took too long to come round again, is
 *       part of a loop larger than the pool. It gets no original tag, so it passes through a small
 *       window of replicas and the rest of the loop stays put.
 *   <li>That {@linkplain ReplicaWindow window} narrows while replicas leave it unused.
 *   <li>A replica that this node keeps fetching is evicted as late as an original, counted from
 *       this node's own last read.
 *   <li>The tag moves to a reader only if that has room, since it would else push out another.
 *   <li>When no peer has room, an evicted original replaces a much older one.
 * </ul>
 *
 * <p>Every operation on a block takes constant time, given the size of the gossip group. Not
 * thread-safe.
 *
 * @param <V> what the driver keeps for a block
 */
public final class SpaceCache<V> {
  /** Is told what leaves the cache. It must not call back into it. */
  public interface Listener<V> {
    void dropped(V value);

    /** Returns whether the driver will see the eviction through; if not, the block is dropped. */
    boolean evicting(Eviction<V> eviction);
  }

  /** A block as it is given to a peer. */
  public record Served<V>(V value, boolean original) {}

  private static final int MAX_HISTORY = 1 << 19;

  private final CachePolicy policy;
  private final LongSupplier nanos;
  private final LowerTier lower;
  private final Listener<V> listener;
  private final SlotTable<V> slots = new SlotTable<>();
  private final ReplicaWindow window;
  private final EvictionOrder<V> order;
  private final PeerTable peers;
  private final Clock clock;
  private final Announcer<V> announcer;
  private final Duplicates<V> duplicates;
  private final ReuseHistory copied;

  private long capacityBytes;
  private boolean statsChanged;
  private long missedBytes;
  private long missBytesPerSecond;
  private long roundAtNanos;

  /** {@code listings} gives a place for what a peer lists, when that peer joins the group. */
  public SpaceCache(
      long self,
      long capacityBytes,
      CachePolicy policy,
      LongSupplier nanos,
      RandomGenerator random,
      LowerTier lower,
      LongFunction<Listing> listings,
      Listener<V> listener) {
    this.capacityBytes = capacityBytes;
    this.policy = policy;
    this.nanos = nanos;
    this.lower = lower;
    this.listener = listener;
    window = new ReplicaWindow(policy.replicaWindowBytes(capacityBytes));
    order = new EvictionOrder<>(capacityBytes, window);
    peers = new PeerTable(self, policy, random, listings);
    clock = new Clock(policy, capacityBytes);
    announcer = new Announcer<>(policy, slots, lower, clock);
    duplicates = new Duplicates<>(self, policy, slots, order, announcer, this::touch);
    copied = new ReuseHistory((int) Math.min(MAX_HISTORY, capacityBytes / Arena.PAGE_BYTES));
    roundAtNanos = nanos.getAsLong();
  }

  /** A program reads {@code bytes} of the block. Returns it if it is here. */
  public @Nullable V read(long id, int bytes) {
    clock.read(bytes);
    statsChanged = true;
    Slot<V> slot = slots.get(id);
    if (slot == null) {
      return null;
    }
    noteReuse(slot);
    touch(slot);
    return slot.value;
  }

  /** Returns the block without counting that as a use. */
  public @Nullable V peek(long id) {
    Slot<V> slot = slots.get(id);
    return slot == null ? null : slot.value;
  }

  /** Returns the peers to ask for a block that is not here, in order (Algorithm 1). */
  public long[] lookup(long id) {
    return peers.holders(id, policy.eta(), clock);
  }

  /** Whether to ask a peer for the original tag along with a block. */
  public boolean wantsOriginals() {
    return !policy.adaptive() || hasRoom();
  }

  /** A peer asks for the block. An original's tag goes with it if the peer wants that. */
  public @Nullable Served<V> serve(long id, boolean wantsOriginal) {
    Slot<V> slot = slots.get(id);
    if (slot == null) {
      return null;
    }
    noteReuse(slot);
    boolean handOver = wantsOriginal && slot.original;
    if (handOver) {
      setOriginal(slot, false);
    }
    if (handOver || (policy.adaptive() && !slot.isOnlyForThisNode())) {
      touch(slot);
    }
    return new Served<>(slot.value, handOver);
  }

  /**
   * Adds a block that the server sent, or that was written here.
   *
   * @param gapNanos how long ago the server last sent it to anyone, or {@link ReuseHistory#NEVER}
   */
  public void putFromServer(long id, V value, int bytes, long gapNanos) {
    Slot<V> slot = new Slot<>(id, value, bytes);
    slot.original = !policy.adaptive() || gapNanos == ReuseHistory.NEVER || poolAdmits(gapNanos);
    insertMiss(slot);
  }

  /** Adds a block from a peer or from the lower tier. */
  public void putCopy(long id, V value, int bytes, boolean original) {
    Slot<V> slot = new Slot<>(id, value, bytes);
    slot.original = original;
    slot.handedOver = original;
    if (policy.adaptive() && returnsSoon(id)) {
      window.reused(bytes);
      // Among many blocks, some return soon once by chance. Quick returns are noted under ~id.
      slot.recurring = returnsSoon(~id);
    }
    insertMiss(slot);
  }

  /** Answers an offer to mark the block as the original. */
  public boolean mark(long id, long ageNanos) {
    Slot<V> slot = slots.get(id);
    if (slot == null || slot.sticky) {
      return false;
    }
    if (!slot.isValued()) {
      if (policy.adaptive() && !accepts(slot.bytes, ageNanos)) {
        return false;
      }
      slot.dead = false;
      slot.usedAtTick = clock.tick();
      order.placeGuest(slot);
    }
    slot.handedOver = true;
    setOriginal(slot, true);
    return true;
  }

  /** Whether this node would store a peer's evicted original of this size and age. */
  public boolean accepts(int bytes, long ageNanos) {
    expire();
    return roomBytes() >= bytes
        || (policy.adaptive() && Eviction.displaces(ageNanos, oldestNanos()));
  }

  /** Stores a block that this node {@link #accepts}. What it pushes out is not moved in turn. */
  public void putGuest(long id, V value, int bytes, long ageNanos) {
    Slot<V> slot = new Slot<>(id, value, bytes);
    slot.original = true;
    slot.handedOver = true;
    insert(slot, false);
    slot.usedAtNanos -= ageNanos;
    order.placeGuest(slot);
  }

  /** Ends an eviction, whether or not a peer took the block. */
  public void finish(Eviction<V> eviction) {
    if (eviction.slot.sticky) {
      drop(eviction.slot);
    }
  }

  /** Changes the capacity, and evicts down to it as far as pins allow. */
  public void resize(long capacityBytes) {
    this.capacityBytes = capacityBytes;
    window.resize(policy.replicaWindowBytes(capacityBytes));
    order.resize(capacityBytes);
    clock.resize(capacityBytes + peers.capacityBytes());
    statsChanged = true;
    makeRoom(0, true, true);
  }

  /** Starts evicting every original, as a node does that leaves. */
  public void evictOriginals() {
    for (Slot<V> slot : new ArrayList<>(slots.all())) {
      if (slot.original && !slot.sticky) {
        evict(slot, true);
      }
    }
  }

  /** Keeps a block, which must be here, until as many calls of {@link #unpin}. */
  public void pin(long id) {
    Slot<V> slot = requireNonNull(slots.get(id));
    slot.pins++;
    if (slot.sticky) {
      slot.sticky = false;
      makeRoom(slot.bytes, slot.isValued(), true);
      announce(id);
    }
    touch(slot);
  }

  public void unpin(long id) {
    Slot<V> slot = slots.get(id);
    if (slot != null && slot.pins > 0) {
      slot.pins--;
      touch(slot);
    }
  }

  /** Sets whether the block, if it is a replica, is kept as long as an original. */
  public void favour(long id, boolean favoured) {
    Slot<V> slot = slots.get(id);
    if (slot != null) {
      slot.favoured = favoured;
      touch(slot);
    }
  }

  /** Drops the block unless it is pinned. Returns whether it is gone. */
  public boolean remove(long id) {
    Slot<V> slot = slots.get(id);
    if (slot != null && slot.pins == 0) {
      drop(slot);
    }
    return slot == null || slot.pins == 0;
  }

  /** Whether more originals fit without one having to go, even when prefetching is at its limit. */
  public boolean hasRoom() {
    return roomBytes() > CachePolicy.prefetchBudgetBytes(capacityBytes);
  }

  /** How long the next original to be evicted has gone unread. */
  public long oldestNanos() {
    Slot<V> oldest = order.oldestValued();
    return oldest == null ? 0 : nanos.getAsLong() - oldest.usedAtNanos;
  }

  public long usedBytes() {
    return order.usedBytes();
  }

  /** The memory that the peers' digests take. */
  public long digestBytes() {
    return peers.sizeBytes();
  }

  /** From how many peers this node has a digest. */
  public long knownPeers() {
    return peers.knownCount();
  }

  public boolean isOriginal(long id) {
    Slot<V> slot = slots.get(id);
    return slot != null && slot.original;
  }

  /** Takes the other live nodes, and returns those with which to gossip. */
  public Set<Long> peersChanged(Collection<Long> live) {
    Set<Long> group = peers.regroup(live);
    clock.resize(capacityBytes + peers.capacityBytes());
    return group;
  }

  /** Has the next digest say whether the block is here; for changes in the lower tier. */
  public void announce(long id) {
    if (!peers.isEmpty()) {
      announcer.changed(id);
    }
  }

  /**
   * Starts a gossip cycle. Returns what to {@linkplain DigestKind#pack pack} and send to the whole
   * group, in order: nothing, if nothing has happened here.
   */
  public List<Digest> nextDigests() {
    expire();
    long now = nanos.getAsLong();
    boolean news = statsChanged || announcer.hasChanges() || missBytesPerSecond > 0;
    missBytesPerSecond = (long) (missedBytes * 1e9 / Math.max(1, now - roundAtNanos));
    missedBytes = 0;
    roundAtNanos = now;
    statsChanged = false;
    return news && !peers.isEmpty() ? announcer.nextRound(stats()) : List.of();
  }

  /** For a peer that is new or has missed a digest. Call it right after {@link #nextDigests}. */
  public Digest completeDigest() {
    return announcer.complete(stats());
  }

  /** Takes in a peer's digest. Returns false if that peer must send a complete one. */
  public boolean receive(long peer, Digest digest) {
    PeerView view = peers.view(peer);
    if (view == null || !view.follows(digest)) {
      return false;
    }
    boolean news = view.isNews(digest);
    boolean resized = view.capacityBytes() != digest.stats().capacityBytes();
    clock.advanceTo(view.apply(digest, clock.tick(), nanos.getAsLong()));
    if (resized) {
      clock.resize(capacityBytes + peers.capacityBytes());
    }
    if (news) {
      duplicates.resolve(view, digest);
    }
    return true;
  }

  private boolean returnsSoon(long key) {
    long gap = copied.record(key, nanos.getAsLong());
    return gap != ReuseHistory.NEVER && ReuseHistory.outranks(gap, oldestNanos());
  }

  private boolean poolAdmits(long gapNanos) {
    if (hasRoom() || ReuseHistory.outranks(gapNanos, oldestNanos())) {
      return true;
    }
    long now = nanos.getAsLong();
    PeerView stalest = peers.stalest(now);
    return (stalest != null && ReuseHistory.outranks(gapNanos, stalest.oldestNanos(now)))
        || peers.anyHasRoom(CachePolicy.prefetchBudgetBytes(capacityBytes) + 1, now);
  }

  private void insertMiss(Slot<V> slot) {
    if (slot.isValued() || !policy.adaptive()) {
      missedBytes += slot.bytes;
    }
    if (!peers.isEmpty() && slots.get(slot.id) == null) {
      announcer.fetched(slot.id);
    }
    insert(slot, true);
  }

  private void insert(Slot<V> slot, boolean relocate) {
    Slot<V> replaced = slots.get(slot.id);
    if (replaced != null) {
      slot.pins = replaced.pins;
      slot.original |= replaced.original && !replaced.sticky;
      slot.favoured |= replaced.favoured;
      slot.recurring |= replaced.recurring;
      drop(replaced);
    }
    makeRoom(slot.bytes, slot.isValued(), relocate);
    slots.add(slot);
    touch(slot);
    announce(slot.id);
  }

  private void makeRoom(int bytes, boolean valued, boolean relocate) {
    expire();
    for (Slot<V> victim; (victim = order.victimFor(bytes, valued)) != null; ) {
      if (!victim.isValued() && !victim.reused) {
        window.unused(victim.bytes);
      }
      evict(victim, relocate && !lower.contains(victim.id));
    }
  }

  private void evict(Slot<V> slot, boolean relocate) {
    if (relocate && slot.original && !peers.isEmpty()) {
      long[] holders = peers.holders(slot.id, policy.zeta(), clock);
      if (listener.evicting(new Eviction<>(slot, holders, peers, policy.adaptive(), nanos))) {
        SlotQueue.unlink(slot);
        slot.sticky = true;
        announce(slot.id);
        return;
      }
    }
    drop(slot);
  }

  private void drop(Slot<V> slot) {
    SlotQueue.unlink(slot);
    slot.sticky = false;
    slots.remove(slot);
    announce(slot.id);
    listener.dropped(slot.value);
  }

  private void expire() {
    for (Slot<V> slot; (slot = order.expired(clock)) != null; ) {
      slot.dead = true;
      slot.favoured = false;
      slot.recurring = false;
      setOriginal(slot, false);
      order.place(slot);
    }
  }

  private void noteReuse(Slot<V> slot) {
    if (!slot.reused && !slot.isValued()) {
      window.reused(slot.bytes);
    }
    slot.reused = true;
  }

  private void touch(Slot<V> slot) {
    if (slot.sticky) {
      return;
    }
    if (slot.dead) {
      slot.dead = false;
      announce(slot.id);
    }
    slot.usedAtTick = clock.tick();
    slot.usedAtNanos = nanos.getAsLong();
    statsChanged = true;
    order.place(slot);
  }

  private void setOriginal(Slot<V> slot, boolean original) {
    slot.original = original;
    announce(slot.id);
  }

  private long roomBytes() {
    return policy.adaptive() ? order.unclaimedBytes() : order.vacantBytes();
  }

  private PeerStats stats() {
    return new PeerStats(
        capacityBytes, roomBytes(), clock.readTicks(), missBytesPerSecond, oldestNanos());
  }
}
