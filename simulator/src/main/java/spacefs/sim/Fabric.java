package spacefs.sim;

/**
 * The clock, the links and the server's disk. Each link and the disk is a first-come queue. A
 * transfer takes its place in all of its queues when it is asked for, so its end is known at once,
 * and a block needs no event of its own.
 */
final class Fabric {
  /** The protocol overhead that the SPACE paper charges to each message. */
  static final int MESSAGE_BYTES = 100;

  final int server;
  long now;
  Tally tally;

  private final Hardware hardware;
  private final double nanosPerByte;
  private final long[] sendingUntil;
  private final long[] receivingUntil;
  private long diskBusyUntil;
  private long lastFromDisk;

  Fabric(Setup setup) {
    hardware = setup.hardware();
    nanosPerByte = 1e9 / hardware.linkBytesPerSecond();
    server = setup.nodes();
    sendingUntil = new long[server + 1];
    receivingUntil = new long[server + 1];
    tally = new Tally(setup);
  }

  /** Sends small messages one after another, and returns how long they take. */
  long messages(int count) {
    tally.messageBytes += (long) count * MESSAGE_BYTES;
    return count * (hardware.latencyNanos() + wireNanos(MESSAGE_BYTES));
  }

  /** Asks a peer in vain, and returns how long that takes. */
  long falseHit() {
    tally.falseHits++;
    return messages(2);
  }

  /** Fetches a peer's copy, after {@code searchNanos} spent on finding it. */
  Copy fromPeer(int peer, Copy theirs, int node, long searchNanos) {
    tally.peerFetches++;
    tally.servedBy[peer]++;
    return deliver(peer, theirs, node, searchNanos);
  }

  Copy fromServerMemory(Copy held, int node, long searchNanos) {
    tally.serverFetches++;
    tally.serverBytes += held.bytes;
    return deliver(server, held, node, searchNanos);
  }

  Copy fromDisk(long id, int bytes, int node, long searchNanos) {
    long start = Math.max(now, diskBusyUntil);
    long reading = (long) (bytes * 1e9 / hardware.diskBytesPerSecond());
    boolean sameSweep = id == Machine.after(lastFromDisk) && diskBusyUntil > now;
    long seeking = sameSweep ? 0 : hardware.diskAccessNanos() / hardware.diskDepth();
    diskBusyUntil = start + seeking + reading;
    lastFromDisk = id;
    long asked = Math.max(start, now + searchNanos + messages(1));
    tally.serverFetches++;
    tally.serverBytes += bytes;
    long read = asked + hardware.diskAccessNanos() + reading;
    return new Copy(id, bytes, transfer(server, node, bytes, read));
  }

  /** Moves an evicted block, and returns the copy that arrives. */
  Copy relocate(int from, int to, Copy copy) {
    tally.placementBytes += copy.bytes + MESSAGE_BYTES;
    Copy moved =
        new Copy(copy.id, copy.bytes, transfer(from, to, copy.bytes, Math.max(now, copy.readyAt)));
    moved.rank = copy.rank;
    moved.master = copy.master;
    return moved;
  }

  /** Sends a digest to each of some peers. */
  void gossip(int from, int peers, long digestBytes) {
    long bytes = peers * (digestBytes + MESSAGE_BYTES);
    tally.digestBytes += bytes;
    sendingUntil[from] = Math.max(now, sendingUntil[from]) + wireNanos(bytes);
  }

  /** Counts a copy that leaves a node, and tells the prefetcher if it was never read. */
  void evicted(Copy copy) {
    tally.evictions++;
    if (copy.agedOut != null) {
      tally.wasted++;
      copy.agedOut.run();
      copy.agedOut = null;
    }
  }

  private Copy deliver(int from, Copy source, int node, long searchNanos) {
    long ready = Math.max(source.readyAt, now + searchNanos + messages(1));
    return new Copy(source.id, source.bytes, transfer(from, node, source.bytes, ready));
  }

  private long transfer(int from, int to, int bytes, long readyAt) {
    long wire = wireNanos(bytes + MESSAGE_BYTES);
    sendingUntil[from] = Math.max(now, sendingUntil[from]) + wire;
    receivingUntil[to] = Math.max(now, receivingUntil[to]) + wire;
    long queued = Math.max(sendingUntil[from], receivingUntil[to]);
    return Math.max(queued, readyAt + wire) + hardware.latencyNanos();
  }

  private long wireNanos(long bytes) {
    return (long) (bytes * nanosPerByte);
  }
}
