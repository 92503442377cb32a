package spacefs.server;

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
import spacefs.rpc.proto.StoredSession;
import spacefs.rpc.proto.Welcome;
import spacefs.server.tokens.LeaseTable;

/** Admits nodes, renews their leases, fences the silent ones, and tells all who else is there. */
final class Membership {
  private static final Logger LOG = LoggerFactory.getLogger(Membership.class);
  private static final int MAX_NODES = 4096;
  private static final int MAX_FENCED = 1000;
  private static final int MAX_FIGURES = 256;
  private static final int MAX_NAME_CHARS = 255;
  private static final long STALL_NANOS = TimeUnit.SECONDS.toNanos(1);

  private final ServerConfig config;
  private final Tables tables;
  private final LongConsumer nodeLeft;
  private final LeaseTable leases;
  private final Map<Long, Session> sessions = new LinkedHashMap<>();
  private final Map<Long, Member> fenced = new LinkedHashMap<>();

  /** These outlast a fence, since the node will still retry its calls when it returns. */
  private final Map<Long, CallNotes> notes = new HashMap<>();

  private final Queue<Long> evictedSessions = EvictingQueue.create(MAX_FENCED);
  private final List<Runnable> afterGrace = new ArrayList<>();
  private long lastTickNanos;
  private boolean membersChanged;

  /** How much longer nodes whose sessions were not stored may trust what they hold. */
  private long unknownLeaseNanos;

  Membership(ServerConfig config, Tables tables, RandomGenerator random, LongConsumer nodeLeft) {
    lastTickNanos = tables.loop.nanos();
    this.config = config;
    this.tables = tables;
    this.nodeLeft = nodeLeft;

    leases = new LeaseTable(config.lease(), () -> random.nextLong() | 1);
    tables
        .state
        .calls()
        .forEach((node, calls) -> notes.put(node, new CallNotes(node, tables.state, calls)));
    notes.values().forEach(calls -> calls.settleAppends(note -> DataCalls.holdPlace(tables, note)));
    boolean trusted = !tables.state.mayHaveUnknownSessions();
    if (!trusted) {
      long longest =
          tables.state.sessions().stream().mapToLong(StoredSession::getLeaseMillis).max().orElse(0);
      unknownLeaseNanos =
          TimeUnit.MILLISECONDS.toNanos(Math.max(longest, config.lease().toMillis()));
      LOG.warn("The stored sessions are out of date; fencing every node, and waiting for a lease");
    }
    for (StoredSession stored : tables.state.sessions()) {
      long node = stored.getMember().getNode();
      sessions.put(node, newSession(stored));
      if (trusted && stored.getExport() == tables.export.id()) {
        leases.restore(
            node, stored.getSession(), Duration.ofMillis(stored.getLeaseMillis()), lastTickNanos);
      } else if (!end(node)) {
        throw new UserError(String.join(" ", tables.state.warnings()));
      }
    }
    whenOutOfGrace(tables.export::forgetUnclaimed);
  }

  private Session newSession(StoredSession stored) {
    return new Session(
        stored,
        notes.computeIfAbsent(
            stored.getMember().getNode(), node -> new CallNotes(node, tables.state, Map.of())));
  }

  private void forget(long node) {
    fenced.remove(node);
    CallNotes calls = notes.remove(node);
    if (calls != null) {
      calls.forgetBelow(Long.MAX_VALUE);
    }
  }

  @Nullable Session session(long node) {
    return sessions.get(node);
  }

  Collection<Session> sessions() {
    return sessions.values();
  }

  /** Until every node from before a restart is back or fenced, nothing new can be granted. */
  void whenOutOfGrace(Runnable action) {
    if (inGrace()) {
      afterGrace.add(action);
    } else {
      action.run();
    }
  }

  private boolean inGrace() {
    return leases.inGrace() || unknownLeaseNanos > 0;
  }

  void hello(Connection connection, Hello hello) {
    Session evicted = sessions.get(hello.getNode());
    if (evicted != null && evicted.evicted && !leases.isOvertaken(hello)) {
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
      if (old.transfers > 0) {
        // A write under the old tokens is still running.
        tables.loop.postAfter(Duration.ofMillis(10), () -> helloAgain(connection, hello));
        return;
      }
    }
    StoredSession stored =
        StoredSession.newBuilder()
            .setMember(
                Member.newBuilder()
                    .setNode(node)
                    .setName(hello.getName())
                    .setHost(connection.host)
                    .setPeerPort(hello.getPeerPort()))
            .setExport(tables.export.id())
            .setSession(leases.attach(hello, tables.loop.nanos()))
            .setLeaseMillis(config.lease().toMillis())
            .build();
    if (old == null || !stored.equals(old.stored)) {
      try {
        tables.state.setSession(node, stored);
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
    session.stored = stored;
    session.evicted = false;
    session.protocol = agreedProtocol(hello);
    session.connection = connection;
    session.connectionNumber = tables.state.nextNumber();
    connection.session = session;
    fenced.remove(node);
    welcome(session, hello);
    LOG.info("Node {} joined, with protocol {}", describe(session), session.protocol);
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
    if (hello.getExport() != 0 && hello.getExport() != tables.export.id()) {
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
          + config.lease().toSeconds()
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
    long id = session.stored.getSession();
    // The welcome goes first: taking back the node's tokens can start recalls of them.
    session.send(
        ServerMessage.newBuilder()
            .setWelcome(
                Welcome.newBuilder()
                    .setExport(tables.export.id())
                    .setSession(id)
                    .setProtocol(session.protocol)
                    .setConnection(session.connectionNumber)
                    .setLeaseMillis(config.lease().toMillis())
                    .setReadOnly(config.readOnly())
                    .setRootSquash(config.rootSquash())
                    .setLastPowerCut(tables.state.lastPowerCut())
                    .setRoot(Wire.ref(tables.export.root().id()))));
    Set<FileId> inUse = hello.getInUseList().stream().map(Wire::id).collect(Collectors.toSet());
    tables.tokens.reset(session.node, inUse, LeaseTable.honoured(hello, id));
    tables.locks.reset(session.node, hello.getSession() == id ? hello.getLocksList() : List.of());
  }

  void renew(Session session, Renew renew) {
    leases.renew(session.node, tables.loop.nanos());
    session.figures = renew.getFiguresCount() > MAX_FIGURES ? List.of() : renew.getFiguresList();
  }

  /**
   * Shuts a node out. Its tokens are freed once it has dropped its caches, or its lease is over.
   */
  void evict(long node) {
    Session session = sessions.get(node);
    if (session != null) {
      LOG.warn("Node {} is evicted", describe(session));
      session.evicted = true;
      evictedSessions.add(session.stored.getSession());
      session.disconnect();
    } else if (fenced.containsKey(node)) {
      forget(node);
    } else {
      throw new FsException(Errno.ENOENT);
    }
    changed();
  }

  void goodbye(Session session) {
    if (session.transfers == 0) { // Otherwise its lease ends it.
      LOG.info("Node {} left", describe(session));
      if (end(session.node)) {
        forget(session.node);
      }
    }
  }

  void tick() {
    long now = tables.loop.nanos();
    if (now - lastTickNanos > STALL_NANOS) {
      leases.extendAll(now - lastTickNanos);
    }
    if (unknownLeaseNanos > 0) {
      unknownLeaseNanos -= now - lastTickNanos;
      if (unknownLeaseNanos <= 0) {
        tables.state.unknownSessionsEnded();
        changed();
      }
    }
    lastTickNanos = now;
    leases.expired(now).forEach(node -> fence(requireNonNull(sessions.get(node))));
  }

  /** Only disconnects while a write of the node's is running, or the fence cannot be stored. */
  private void fence(Session session) {
    session.disconnect();
    if (session.transfers == 0 && end(session.node)) {
      LOG.warn(
          "Node {} {} and is fenced",
          describe(session),
          session.evicted ? "was evicted" : "was silent for its whole lease");
      fenced.put(session.node, session.stored.getMember());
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
      tables.state.setSession(node, null);
    } catch (FsException e) {
      return false;
    }
    sessions.remove(node);
    leases.end(node);
    tables.tokens.reset(node, Set.of(), Map.of());
    tables.locks.reset(node, List.of());
    nodeLeft.accept(node);
    changed();
    return true;
  }

  /** A node came, went, or lost its connection. */
  void changed() {
    if (!inGrace()) {
      List<Runnable> actions = List.copyOf(afterGrace);
      afterGrace.clear();
      actions.forEach(tables.loop::run);
    }
    if (!membersChanged) {
      membersChanged = true; // One message serves all the changes that are already queued.
      tables.loop.post(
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
  List<Member> report() {
    return members().stream()
        .map(
            member -> {
              Session session = sessions.get(member.getNode());
              return member.toBuilder()
                  .setFiles(tables.tokens.fileCount(member.getNode()))
                  .addAllFigures(session == null ? List.of() : session.figures)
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
                    session.stored.getMember().toBuilder()
                        .setReachable(session.isConnected())
                        .build()));
    members.addAll(fenced.values());
    return members;
  }

  private static String describe(int oldestProtocol, int newestProtocol) {
    return oldestProtocol + (newestProtocol > oldestProtocol ? " to " + newestProtocol : "");
  }

  private static String describe(Session session) {
    return session.stored.getMember().getName().replaceAll("\\p{Cntrl}", "?")
        + " ("
        + Long.toHexString(session.node)
        + ")";
  }
}
