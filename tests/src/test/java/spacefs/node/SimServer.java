package spacefs.node;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Range;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import spacefs.core.BlockKey;
import spacefs.core.BlockVersions;
import spacefs.core.FileId;
import spacefs.log.Piece;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.Hello;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.TokenMode;
import spacefs.rpc.proto.Welcome;
import spacefs.server.tokens.LeaseTable;
import spacefs.server.tokens.TokenTable;

/** The real token and lease tables, around a disk of one number a block. */
final class SimServer implements TokenTable.Outbox {
  /** What survives a crash of the server. */
  static final class DiskFile {
    final long[] values = new long[SimWorld.BLOCKS];
    BlockVersions versions = BlockVersions.all(1);
    long writer;
    long writerSince;
  }

  final Map<FileId, DiskFile> disk = new LinkedHashMap<>();
  final Map<Long, Long> storedSessions = new TreeMap<>();

  /** Even while the server runs; changes at each crash and start. */
  int life = -1;

  private final SimWorld world;
  private final Map<Long, SimStream> streams = new HashMap<>();
  private final Map<Long, Long> connections = new HashMap<>();
  private final List<Runnable> afterGrace = new ArrayList<>();
  private TokenTable tokens;
  private LeaseTable leases;
  private long counter = 1;

  SimServer(SimWorld world) {
    this.world = world;
    SimWorld.FILES.forEach(file -> disk.put(file, new DiskFile()));
  }

  boolean isUp() {
    return life % 2 == 0;
  }

  void start() {
    life++;
    tokens = new TokenTable(this);
    leases = new LeaseTable(SimWorld.LEASE, () -> ++counter);
    storedSessions.forEach(
        (node, session) -> leases.restore(node, session, SimWorld.LEASE, world.now));
    tick(life);
  }

  void crash(long downNanos) {
    if (isUp()) {
      life++;
      streams.values().forEach(SimStream::sever);
      streams.clear();
      connections.clear();
      afterGrace.clear();
      world.after(downNanos, this::start);
    }
  }

  private void tick(int ofLife) {
    if (ofLife != life) {
      return;
    }
    for (long node : leases.expired(world.now)) {
      disconnect(node);
      storedSessions.remove(node);
      leases.end(node);
      tokens.reset(node, Set.of(), Map.of());
    }
    leaveGrace();
    world.after(SimWorld.millis(100), () -> tick(ofLife));
  }

  private void disconnect(long node) {
    connections.remove(node);
    Optional.ofNullable(streams.remove(node)).ifPresent(SimStream::sever);
  }

  private void leaveGrace() {
    while ((!leases.inGrace() || world.bug == SimWorld.Bug.NO_GRACE) && !afterGrace.isEmpty()) {
      afterGrace.remove(0).run();
    }
  }

  void receive(int ofLife, SimStream stream, NodeMessage message) {
    long node = stream.node.id;
    if (ofLife != life || !isUp()) {
      return;
    } else if (message.hasHello()) {
      hello(stream, message.getHello());
    } else if (streams.get(node) != stream) {
      return;
    } else if (message.hasRenew()) {
      leases.renew(node, world.now);
      stream.toNode(ServerMessage.newBuilder().setRenewed(message.getRenew()));
    } else if (message.hasAck()) {
      tokens.acknowledge(node, message.getAck());
    } else {
      afterGrace.add(() -> acquire(stream, message.getRequest()));
    }
    leaveGrace();
  }

  private void hello(SimStream stream, Hello hello) {
    long node = hello.getNode();
    if (leases.isOvertaken(hello) && world.bug != SimWorld.Bug.ACCEPT_LATE_HELLO) {
      return;
    }
    disconnect(node);
    long session = leases.attach(hello, world.now);
    storedSessions.put(node, session);
    streams.put(node, stream);
    connections.put(node, ++counter);
    stream.toNode(
        ServerMessage.newBuilder()
            .setWelcome(Welcome.newBuilder().setSession(session).setConnection(counter)));
    tokens.reset(node, Set.of(), LeaseTable.honoured(hello, session));
  }

  private void acquire(SimStream stream, Request request) {
    if (streams.get(stream.node.id) != stream) {
      return;
    }
    FileId file = Wire.id(request.getFile());
    TokenMode mode = request.getAcquire().getMode();
    tokens.acquire(
        stream.node.id,
        file,
        mode,
        Wire.blocks(request.getAcquire().getBlocks()),
        new TokenTable.Grantee() {
          @Override
          public void granted(Range<Long> blocks, boolean tookRecalls) {
            Grant.Builder grant =
                Grant.newBuilder().setState(state(file)).setMode(mode).setBlocks(Wire.span(blocks));
            stream.toNode(
                ServerMessage.newBuilder()
                    .setReply(Reply.newBuilder().setId(request.getId()).setSubject(grant)));
          }

          @Override
          public void refused(int errno) {
            throw new AssertionError("no destage fails here");
          }
        });
  }

  private FileState state(FileId id) {
    DiskFile file = disk.get(id);
    return FileState.newBuilder()
        .setFile(Wire.ref(id))
        .setStamp(++counter)
        .setLinks(1)
        .addAllVersions(file.versions.encode())
        .setWriter(file.writer)
        .setWriterSince(file.writerSince)
        .build();
  }

  /** Returns null if the transfer is refused. */
  FileState destage(long node, long connection, FileId id, List<Piece> pieces) {
    boolean current = Objects.equals(connections.get(node), connection);
    if (!isUp()
        || !(current
            || (world.bug == SimWorld.Bug.ACCEPT_LATE_TRANSFER && connections.containsKey(node)))) {
      return null;
    }
    DiskFile file = disk.get(id);
    for (Piece piece : pieces) {
      long block = BlockKey.indexOf(piece.offset());
      if (!tokens.mayWrite(node, id, SimWorld.block(block))) {
        assertThat(current).as("node %s destages without its token", node).isFalse();
        return null;
      }
      if (file.writer != node) {
        file.writer = node;
        file.writerSince = file.versions.latest();
      }
      long value = piece.data().getLong(0);
      world.oracle.applied(id, block, value, file.values[(int) block]);
      file.values[(int) block] = value;
      file.versions = file.versions.with(block, block + 1, ++counter);
    }
    return state(id);
  }

  @Override
  public void recall(long node, Recall recall) {
    Optional.ofNullable(streams.get(node))
        .ifPresent(stream -> stream.toNode(ServerMessage.newBuilder().setRecall(recall)));
  }

  @Override
  public void forgotten(FileId file) {}
}
