package spacefs.server.tokens;

import com.google.common.collect.Range;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.LongSupplier;
import spacefs.core.FileId;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Hello;
import spacefs.rpc.proto.Reclaim;

/**
 * Which nodes' tokens and locks still stand.
 *
 * <p>A session lasts from a node's first hello until its lease runs out, through any number of
 * connections and restarts of either side. What a node claims to hold is believed only if it was
 * granted in the session that still stands. After a restart of the server, the nodes of the stored
 * sessions may hold anything, so nothing is granted until each is back or its lease has run out.
 */
public final class LeaseTable {
  private static final class Lease {
    final long session;
    long endsAtNanos;
    long attempt;

    Lease(long session) {
      this.session = session;
    }
  }

  private final long leaseNanos;
  private final LongSupplier newSession;
  private final Map<Long, Lease> leases = new LinkedHashMap<>();
  private final Set<Long> awaited = new HashSet<>();

  public LeaseTable(Duration lease, LongSupplier newSession) {
    this.leaseNanos = lease.toNanos();
    this.newSession = newSession;
  }

  /** Takes up a session from before the server's restart. */
  public void restore(long node, long session, Duration lease, long nowNanos) {
    leases.computeIfAbsent(node, unused -> new Lease(session)).endsAtNanos =
        nowNanos + lease.toNanos();
    awaited.add(node);
  }

  /** Whether the node has said hello again since, and trusts what that one was granted. */
  public boolean isOvertaken(Hello hello) {
    Lease lease = leases.get(hello.getNode());
    return lease != null && hello.getAttempt() < lease.attempt;
  }

  /** Returns the node's session: the one that stands, or a new one. */
  public long attach(Hello hello, long nowNanos) {
    long node = hello.getNode();
    Lease lease = leases.computeIfAbsent(node, unused -> new Lease(newSession.getAsLong()));
    lease.endsAtNanos = nowNanos + leaseNanos;
    lease.attempt = hello.getAttempt();
    awaited.remove(node);
    return lease.session;
  }

  public void renew(long node, long nowNanos) {
    Lease lease = leases.get(node);
    if (lease != null) {
      lease.endsAtNanos = nowNanos + leaseNanos;
    }
  }

  /** The server itself stood still for this long, which is no fault of the nodes. */
  public void extendAll(long nanos) {
    leases.values().forEach(lease -> lease.endsAtNanos += nanos);
  }

  /** Returns the nodes whose leases are over. The caller fences each and calls {@link #end}. */
  public List<Long> expired(long nowNanos) {
    return leases.entrySet().stream()
        .filter(lease -> nowNanos - lease.getValue().endsAtNanos >= 0)
        .map(Map.Entry::getKey)
        .toList();
  }

  public void end(long node) {
    leases.remove(node);
    awaited.remove(node);
  }

  public boolean inGrace() {
    return !awaited.isEmpty();
  }

  /** Returns the write tokens that a hello may take back in {@code session}. */
  public static Map<FileId, List<Range<Long>>> honoured(
      Hello hello, long session, long lastChange) {
    Map<FileId, List<Range<Long>>> writes = new LinkedHashMap<>();
    for (Reclaim reclaim : hello.getWritesList()) {
      if (reclaim.getSession() == session
          && (reclaim.getChange() == 0 || reclaim.getChange() > lastChange)) {
        List<Range<Long>> blocks =
            writes.computeIfAbsent(Wire.id(reclaim.getFile()), file -> new ArrayList<>());
        reclaim.getBlocksList().forEach(span -> blocks.add(Wire.blocks(span)));
      }
    }
    return writes;
  }
}
