package spacefs.server.session;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.EvictingQueue;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.Set;
import java.util.concurrent.TimeUnit;
import java.util.function.LongConsumer;
import java.util.function.Predicate;
import java.util.random.RandomGenerator;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.core.UserError;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Hello;
import spacefs.rpc.proto.Member;
import spacefs.rpc.proto.Members;
import spacefs.rpc.proto.Renew;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.StoredCall;
import spacefs.rpc.proto.StoredSession;
import spacefs.rpc.proto.Welcome;
import spacefs.server.export.Export;
import spacefs.server.export.ServerState;
import spacefs.server.posix.Identity;
import spacefs.server.tokens.LeaseTable;
import spacefs.server.tokens.LockTable;
import spacefs.server.tokens.TokenTable;

/** Admits nodes, renews their leases, fences the silent ones, and tells all who else is there. */
public final class Membership {
  private static final Logger LOG = LoggerFactory.getLogger(Membership.class);
  private static final int MAX_NODES = 4096;
  private static final int MAX_FENCED = 1000;
  private static final int MAX_METRICS = 256;
  private static final int MAX_NAME_CHARS = 255;
  private static final long STALL_NANOS = TimeUnit.SECONDS.toNanos(1);

  /** What the welcome tells every node. */
  public record Terms(Duration lease, boolean readOnly, boolean rootSquash) {}

  private final Terms terms;
  private final EventLoop loop;
  private final ServerState state;
  private final Export export;
  private final TokenTable tokens;
  private final LockTable locks;
  private final LongConsumer nodeLeft;
  private final LeaseTable leases;
  private final Map<Long, Session> sessions = new LinkedHashMap<>();
  private final Map<Long, Member> fenced = new LinkedHashMap<>();

  /** These outlast a fence, since the node will still retry its calls when it returns. */
  private final Map<Long, DuplicateRequestCache> requests = new HashMap<>();

  private final Queue<Long> evictedSessions = EvictingQueue.create(MAX_FENCED);
  private final List<Runnable> afterGrace = new ArrayList<>();
  private long lastTickNanos;
  private boolean membersChanged;

  /** How much longer nodes whose sessions were not stored may trust what they hold. */
  private long unknownLeaseNanos;

  /** {@code holdPlace} says whether an append that a crash cut short keeps its offset. */
  public Membership(
      Terms terms,
      EventLoop loop,
      ServerState state,
      Export export,
      TokenTable tokens,
      LockTable locks,
      RandomGenerator random,
      Predicate<StoredCall> holdPlace,
      LongConsumer nodeLeft) {
    this.terms = terms;
    this.loop = loop;
    this.state = state;
    this.export = export;
    this.tokens = tokens;
    this.locks = locks;
    this.nodeLeft = nodeLeft;

    lastTickNanos = loop.nanos();
    leases = new LeaseTable(terms.lease(), () -> random.nextLong() | 1);
    state
        .calls()
        .forEach(
            (node, calls) -> requests.put(node, new DuplicateRequestCache(node, state, calls)));
    requests.values().forEach(calls -> calls.reconcileAppends(holdPlace));
    boolean trusted = !state.mayHaveUnknownSessions();
    if (!trusted) {
      long longest =
          state.sessions().stream().mapToLong(StoredSession::getLeaseMillis).max().orElse(0);
      unknownLeaseNanos =
          TimeUnit.MILLISECONDS.toNanos(Math.max(longest, terms.lease().toMillis()));
      LOG.warn("The stored sessions are out of date; fencing every node, and waiting for a lease");
    }
    for (StoredSession stored : state.sessions()) {
      long node = stored.getMember().getNode();
      sessions.put(node, newSession(stored));
      if (trusted && stored.getExport() == export.id()) {
        leases.restore(
            node, stored.getSession(), Duration.ofMillis(stored.getLeaseMillis()), lastTickNanos);
      } else if (!end(node)) {
        throw new UserError(String.join(" ", state.warnings()));
      }
    }
    whenOutOfGrace(export::forgetUnclaimed);
  }

  private Session newSession(StoredSession stored) {
    return new Session(
        stored,
        requests.computeIfAbsent(
            stored.getMember().getNode(),
            node -> new DuplicateRequestCache(node, state, Map.of())));
  }

  private void forget(long node) {
    fenced.remove(node);
    DuplicateRequestCache calls = requests.remove(node);
    if (calls != null) {
      calls.forgetBelow(Long.MAX_VALUE);
    }
  }

  public @Nullable Session session(long node) {
    return sessions.get(node);
  }

  public Collection<Session> sessions() {
    return sessions.values();
  }

  /** Until every node from before a restart is back or fenced, nothing new can be granted. */
  public void whenOutOfGrace(Runnable action) {
    if (inGrace()) {
      afterGrace.add(action);
    } else {
      action.run();
    }
  }

  private boolean inGrace() {
    return leases.inGrace() || unknownLeaseNanos > 0;
  }

  public void hello(Connection connection, Hello hello) {
    Session evicted = sessions.get(hello.getNode());
    if (evicted != null && evicted.isEvicted() && !leases.isOvertaken(hello)) {
      fence(evicted); // A node that says hello has dropped its caches.
    }
    String refusal = refusal(hello);
    if (refusal != null) {
      connection.refuse(refusal);
      return;
    }
    long node = hello.getNode();
    Session old = sessions.get(node);
    if (old != null) {
      old.disconnect();
      if (old.hasTransfers()) {
        // A write under the old tokens is still running.
        loop.postAfter(Duration.ofMillis(10), () -> helloAgain(connection, hello));
        return;
      }
    }
    StoredSession stored =
        StoredSession.newBuilder()
            .setMember(
                Member.newBuilder()
                    .setNode(node)
                    .setName(hello.getName())
                    .setHost(connection.host())
                    .setPeerPort(hello.getPeerPort()))
            .setExport(export.id())
            .setSession(leases.attach(hello, loop.nanos()))
            .setLeaseMillis(terms.lease().toMillis())
            .build();
    if (old == null || !stored.equals(old.stored())) {
      try {
        state.setSession(node, stored);
      } catch (FsException e) {
        // The record of a session that stands already is good enough for a restart.
        if (old == null) {
          leases.end(node);
          connection.refuse(
              "The server cannot write to its "
                  + e.getMessage()
                  + "; mend that disk, or make room.");
          return;
        }
      }
    }
    Session session = sessions.computeIfAbsent(node, unused -> newSession(stored));
    session.connect(connection, state.nextNumber(), agreedProtocol(hello), stored);
    fenced.remove(node);
    welcome(session, hello);
    LOG.info("Node {} joined, with protocol {}", describe(session), session.protocol());
    changed();
  }

  private void helloAgain(Connection connection, Hello hello) {
    if (connection.isOpen()) {
      hello(connection, hello);
    }
  }

  private @Nullable String refusal(Hello hello) {
    if (agreedProtocol(hello) < Math.max(hello.getProtocol(), Wire.PROTOCOL)) {
      return "The server speaks protocol "
          + describe(Wire.PROTOCOL, Wire.NEWEST_PROTOCOL)
          + " and this node protocol "
          + describe(hello.getProtocol(), newestProtocol(hello))
          + "; upgrade spacefs on "
          + (hello.getProtocol() > Wire.NEWEST_PROTOCOL
              ? "the server."
              : "this node, and mount again.");
    }
    if (hello.getExport() != 0 && hello.getExport() != export.id()) {
      return "The server now exports another directory, or has lost its state directory; serve the old one again, or unmount and run `spacefs recover --salvage-log` to save this node's logged writes.";
    }
    if (hello.getNode() <= 0 || hello.getName().length() > MAX_NAME_CHARS) {
      return "The node's id or name is malformed; give it a new --state-dir.";
    }
    if (evictedSessions.contains(hello.getSession())) {
      return "An administrator has evicted this node; unmount it with --force, and mount again to rejoin.";
    }
    if (leases.isOvertaken(hello)) {
      return "This node's clock has gone back since it was last mounted; mount again in "
          + terms.lease().toSeconds()
          + " seconds.";
    }
    if (sessions.size() >= MAX_NODES && !sessions.containsKey(hello.getNode())) {
      return "The server already has its limit of " + MAX_NODES + " nodes; unmount one first.";
    }
    return null;
  }

  private static int newestProtocol(Hello hello) {
    return Math.max(hello.getProtocol(), hello.getNewestProtocol());
  }

  private static int agreedProtocol(Hello hello) {
    return Math.min(newestProtocol(hello), Wire.NEWEST_PROTOCOL);
  }

  private void welcome(Session session, Hello hello) {
    long id = session.stored().getSession();
    long lastChange = state.changes(session.node()).getApplied();
    Welcome.Builder welcome =
        Welcome.newBuilder()
            .setExport(export.id())
            .setSession(id)
            .setProtocol(session.protocol())
            .setConnection(session.connectionNumber())
            .setLeaseMillis(terms.lease().toMillis())
            .setReadOnly(terms.readOnly())
            .setRootSquash(terms.rootSquash())
            .setLastPowerCut(state.lastPowerCut())
            .setLastChange(lastChange)
            .setRoot(Wire.ref(export.root().id()));
    Identity.ownerOfNewFiles().ifPresent(welcome::setOwner);
    // The welcome goes first: taking back the node's tokens can start recalls of them.
    session.send(ServerMessage.newBuilder().setWelcome(welcome));
    Set<FileId> inUse = hello.getInUseList().stream().map(Wire::id).collect(Collectors.toSet());
    tokens.reset(session.node(), inUse, LeaseTable.honoured(hello, id, lastChange));
    locks.reset(session.node(), hello.getSession() == id ? hello.getLocksList() : List.of());
  }

  public void renew(Session session, Renew renew) {
    leases.renew(session.node(), loop.nanos());
    session.setMetrics(renew.getFiguresCount() > MAX_METRICS ? List.of() : renew.getFiguresList());
  }

  /**
   * Shuts a node out. Its tokens are freed once it has dropped its caches, or its lease is over.
   */
  public void evict(long node) {
    Session session = sessions.get(node);
    if (session != null) {
      LOG.warn("Node {} is evicted", describe(session));
      evictedSessions.add(session.stored().getSession());
      session.evict();
    } else if (fenced.containsKey(node)) {
      forget(node);
    } else {
      throw new FsException(Errno.ENOENT);
    }
    changed();
  }

  public void goodbye(Session session) {
    if (!session.hasTransfers()) { // Otherwise its lease ends it.
      LOG.info("Node {} left", describe(session));
      if (end(session.node())) {
        forget(session.node());
        state.setChanges(session.node(), null);
      }
    }
  }

  public void tick() {
    long now = loop.nanos();
    if (now - lastTickNanos > STALL_NANOS) {
      leases.extendAll(now - lastTickNanos);
    }
    if (unknownLeaseNanos > 0) {
      unknownLeaseNanos -= now - lastTickNanos;
      if (unknownLeaseNanos <= 0) {
        state.unknownSessionsEnded();
        changed();
      }
    }
    lastTickNanos = now;
    leases.expired(now).forEach(node -> fence(requireNonNull(sessions.get(node))));
  }

  /** Only disconnects while a write of the node's is running, or the fence cannot be stored. */
  private void fence(Session session) {
    session.disconnect();
    if (!session.hasTransfers() && end(session.node())) {
      LOG.warn(
          "Node {} {} and is fenced",
          describe(session),
          session.isEvicted() ? "was evicted" : "was silent for its whole lease");
      fenced.put(session.node(), session.stored().getMember());
      if (fenced.size() > MAX_FENCED) {
        forget(fenced.keySet().iterator().next());
      }
    }
  }

  /** Returns false if the session has to stand for now. Its lease then ends it at a later tick. */
  @CanIgnoreReturnValue
  private boolean end(long node) {
    requireNonNull(sessions.get(node)).disconnect();
    try {
      // On disk before anything of the node's is given away, or a restart would revive it.
      state.setSession(node, null);
    } catch (FsException e) {
      return false;
    }
    sessions.remove(node);
    leases.end(node);
    tokens.reset(node, Set.of(), Map.of());
    locks.reset(node, List.of());
    nodeLeft.accept(node);
    changed();
    return true;
  }

  /** A node came, went, or lost its connection. */
  public void changed() {
    if (!inGrace()) {
      List<Runnable> actions = List.copyOf(afterGrace);
      afterGrace.clear();
      actions.forEach(loop::run);
    }
    if (!membersChanged) {
      membersChanged = true; // One message serves all the changes that are already queued.
      loop.post(
          () -> {
            membersChanged = false;
            Members members = Members.newBuilder().addAllMembers(members()).build();
            sessions
                .values()
                .forEach(session -> session.send(ServerMessage.newBuilder().setMembers(members)));
          });
    }
  }

  /** The members, each with what it last reported. */
  public List<Member> report() {
    return members().stream()
        .map(
            member -> {
              Session session = sessions.get(member.getNode());
              return member.toBuilder()
                  .setFiles(tokens.fileCount(member.getNode()))
                  .addAllFigures(session == null ? List.of() : session.metrics())
                  .build();
            })
        .toList();
  }

  private List<Member> members() {
    List<Member> members = new ArrayList<>();
    sessions
        .values()
        .forEach(
            session ->
                members.add(
                    session.stored().getMember().toBuilder()
                        .setReachable(session.openConnection() != null)
                        .build()));
    members.addAll(fenced.values());
    return members;
  }

  private static String describe(int oldestProtocol, int newestProtocol) {
    return oldestProtocol + (newestProtocol > oldestProtocol ? " to " + newestProtocol : "");
  }

  private static String describe(Session session) {
    return session.name() + " (" + Long.toHexString(session.node()) + ")";
  }
}
