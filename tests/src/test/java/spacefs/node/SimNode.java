package spacefs.node;

import com.google.common.collect.Range;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.nio.ByteBuffer;
import java.time.Instant;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Optional;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import spacefs.core.BlockKey;
import spacefs.core.FileId;
import spacefs.log.Claim;
import spacefs.log.LogDisk;
import spacefs.log.LoggedFile;
import spacefs.log.Piece;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Acquire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.Hello;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.RecallAck;
import spacefs.rpc.proto.Reclaim;
import spacefs.rpc.proto.Renew;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.TokenMode;
import spacefs.rpc.proto.Welcome;

/**
 * The real lease, held tokens and log disk, driven by events where the mount uses threads. Its
 * clock runs up to 4% fast or slow.
 */
final class SimNode {
  private static final long PATIENCE_NANOS = SimWorld.millis(3500);

  static final class CachedFile {
    final Inode inode;
    final LoggedFile log;
    final Map<BlockKey, Long> cached = new HashMap<>();
    final Deque<Runnable> afterDestage = new ArrayDeque<>();
    boolean destaging;
    boolean settling;

    CachedFile(LoggedFile log) {
      this.inode = new Inode(0, log.id());
      this.log = log;
    }

    /** Zero if nothing is logged there. */
    long logged(long block) {
      List<Piece> pieces = log.read(block * BlockKey.BLOCK_BYTES, Long.BYTES);
      return pieces.isEmpty() ? 0 : pieces.get(0).data().getLong(0);
    }
  }

  private record Pending(Request request, Runnable then) {}

  final long id;
  final Map<FileId, CachedFile> files = new LinkedHashMap<>();
  private final SimWorld world;
  private final double clockRate;
  private final SimStore store = new SimStore();
  private final NavigableMap<Long, Pending> pending = new TreeMap<>();
  private final Deque<Runnable> inbox = new ArrayDeque<>();
  private LogDisk log;
  private Lease lease;
  private SimStream stream;
  private Welcome welcome;
  private Hello hello;
  private boolean connected;
  private boolean running;
  private int life;
  private long helloSentAt;
  private long heardAt;
  private long frozenUntil;
  private long cutOffUntil;
  private long nextRequest;

  SimNode(SimWorld world, long id) {
    this.world = world;
    this.id = id;
    clockRate = 0.96 + 0.08 * world.random.nextDouble();
    load();
  }

  private void load() {
    log = new LogDisk(store, id);
    log.bindTo(1);
    SimWorld.FILES.forEach(file -> files.put(file, new CachedFile(log.file(file))));
    log.recovered().forEach(file -> files.put(file.id(), new CachedFile(file)));
    lease = new Lease();
    welcome = Welcome.getDefaultInstance();
    stream = null;
    connected = false;
    pending.clear();
  }

  void start() {
    running = true;
    heardAt = world.now - PATIENCE_NANOS;
    keepAttached();
    work();
  }

  void crash(boolean powerCut, long downNanos) {
    if (running) {
      running = false;
      life++;
      if (powerCut) {
        store.powerCut(world.random);
      }
      load();
      world.oracle.crashed(this, powerCut);
      world.after(downNanos, this::start);
    }
  }

  void freeze(long nanos) {
    frozenUntil = Math.max(frozenUntil, world.now + nanos);
  }

  void cutOff(long nanos) {
    cutOffUntil = world.now + nanos;
  }

  void breakStream() {
    connected = false;
    stream = null;
  }

  boolean isCutOff() {
    return world.now < cutOffUntil;
  }

  boolean isTrusted() {
    return lease.remainingNanos(clock()) > 0;
  }

  private long clock() {
    return (long) (world.now * clockRate);
  }

  /** Runs in this life of the process, once it is not frozen. */
  private void later(long nanos, Runnable action) {
    int ofLife = life;
    world.after(
        nanos,
        () -> {
          if (ofLife == life && world.now <= frozenUntil) {
            later(frozenUntil - world.now + 1, action);
          } else if (ofLife == life) {
            action.run();
          }
        });
  }

  private void keepAttached() {
    if (world.now - heardAt >= PATIENCE_NANOS) {
      breakStream();
    }
    if (connected) {
      stream.toServer(
          NodeMessage.newBuilder().setRenew(Renew.newBuilder().setSentAtNanos(clock())));
    } else if (stream == null && world.server.isUp() && !isCutOff()) {
      sayHello();
    }
    later(SimWorld.LEASE.toNanos() / 6, this::keepAttached);
  }

  private void sayHello() {
    lease.giveUp();
    log.sync();
    Hello.Builder next = Hello.newBuilder().setNode(id).setAttempt(++nextRequest);
    for (CachedFile file : files.values()) {
      file.inode.tokens.remove(Wire.WHOLE_FILE, false);
      Optional.ofNullable(file.inode.tokens.reclaim(file.log)).ifPresent(next::addWrites);
    }
    hello = next.build();
    helloSentAt = clock();
    heardAt = world.now;
    stream = new SimStream(world, this);
    stream.toServer(NodeMessage.newBuilder().setHello(hello));
  }

  void receive(SimStream from, ServerMessage message) {
    if (from == stream) {
      inbox.add(
          () -> {
            if (from == stream) {
              handle(message);
            }
          });
      later(
          0,
          () -> {
            while (!inbox.isEmpty()) {
              inbox.remove().run();
            }
          });
    }
  }

  private void handle(ServerMessage message) {
    switch (message.getKindCase()) {
      case WELCOME -> welcomed(message.getWelcome());
      case RENEWED -> {
        heardAt = world.now;
        lease.renewed(
            world.bug == SimWorld.Bug.LEASE_COUNTED_FROM_REPLY
                ? clock()
                : message.getRenewed().getSentAtNanos());
      }
      case REPLY -> {
        Grant grant = message.getReply().getSubject();
        Inode inode = files.get(Wire.id(grant.getState().getFile())).inode;
        inode.update(grant.getState());
        inode.tokens.add(grant.getMode(), Wire.blocks(grant.getBlocks()));
        pending.remove(message.getReply().getId()).then().run();
      }
      default -> recalled(message.getRecall());
    }
  }

  private void welcomed(Welcome next) {
    welcome = next;
    connected = true;
    heardAt = world.now;
    lease.begin(helloSentAt, SimWorld.LEASE);
    pending
        .values()
        .forEach(call -> stream.toServer(NodeMessage.newBuilder().setRequest(call.request())));
    for (Reclaim reclaim : hello.getWritesList()) {
      CachedFile file = files.get(Wire.id(reclaim.getFile()));
      if (!file.inode.tokens.takeBack(reclaim, next.getSession()) && !file.settling) {
        file.settling = true;
        whenDone(file.inode.tokens.unpinned(Wire.WHOLE_FILE), () -> settle(file));
      }
    }
  }

  private void settle(CachedFile file) {
    acquire(
        file,
        TokenMode.TOKEN_WRITE,
        Wire.WHOLE_FILE,
        () -> {
          LoggedFile.Summary logged = file.log.summary();
          Claim fresh = claim(file);
          FileState state = file.inode.state();
          if (logged != null
              && (logged
                      .claim()
                      .isUnchallenged(
                          id, fresh.version(), state.getWriter(), state.getWriterSince())
                  || world.bug == SimWorld.Bug.REPLAY_WITHOUT_CHECK)) {
            file.log.amend(old -> old.withClaim(fresh));
            world.oracle.replayed(id, file.inode.id, fresh.session());
          } else if (logged != null) {
            world.oracle.kept(id, file.inode.id);
            file.log.discard();
          }
          log.sync();
          file.settling = false;
        });
  }

  private Claim claim(CachedFile file) {
    return new Claim(welcome.getSession(), file.inode.versions.latest());
  }

  private void acquire(CachedFile file, TokenMode mode, Range<Long> blocks, Runnable then) {
    Request request =
        Calls.about(file.inode)
            .setId(++nextRequest)
            .setAcquire(Acquire.newBuilder().setMode(mode).setBlocks(Wire.span(blocks)))
            .build();
    pending.put(request.getId(), new Pending(request, then));
    if (connected) {
      stream.toServer(NodeMessage.newBuilder().setRequest(request));
    }
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  private void whenDone(CompletableFuture<?> future, Runnable then) {
    future.thenRun(() -> later(0, then));
  }

  private void recalled(Recall recall) {
    CachedFile file = files.get(Wire.id(recall.getFile()));
    Range<Long> blocks = Wire.blocks(recall.getBlocks());
    file.inode.tokens.remove(
        blocks, recall.getKeepRead() || world.bug == SimWorld.Bug.KEEP_CACHE_ON_RECALL);
    SimStream asked = stream;
    Runnable ack =
        () -> {
          for (int copies = world.drops() ? 2 : 1; copies > 0 && asked == stream; copies--) {
            stream.toServer(
                NodeMessage.newBuilder().setAck(RecallAck.newBuilder().setId(recall.getId())));
          }
        };
    switch (world.bug) {
      case ACK_BEFORE_DESTAGE -> ack.run();
      case RECALL_IGNORES_PINS -> destage(file, blocks, ack);
      default -> whenDone(file.inode.tokens.unpinned(blocks), () -> destage(file, blocks, ack));
    }
  }

  private void destage(CachedFile file, Range<Long> blocks, Runnable then) {
    if (file.destaging) {
      file.afterDestage.add(() -> destage(file, blocks, then));
      return;
    }
    LoggedFile.Summary logged = file.log.summary();
    boolean ours = logged != null && logged.claim().session() == welcome.getSession();
    LoggedFile.Batch batch = ours ? file.log.take(blocks, file.log.mark(), Long.MAX_VALUE) : null;
    if (batch == null) {
      then.run();
      return;
    }
    if (world.bug == SimWorld.Bug.REMOVE_BEFORE_REPLY) {
      file.log.remove(batch);
    }
    file.destaging = true;
    transfer(
        file,
        batch,
        () -> {
          file.destaging = false;
          then.run();
          while (!file.destaging && !file.afterDestage.isEmpty()) {
            file.afterDestage.remove().run();
          }
        });
  }

  private void transfer(CachedFile file, LoggedFile.Batch batch, Runnable then) {
    if (!connected) {
      later(SimWorld.millis(100), () -> transfer(file, batch, then));
      return;
    } else if (welcome.getSession() != batch.summary().claim().session()) {
      then.run();
      return;
    }
    long connection = welcome.getConnection();
    int ofLife = life;
    AtomicBoolean over = new AtomicBoolean();
    if (!world.drops() && !isCutOff()) {
      world.after(
          world.drops() ? world.upTo(5000) : world.latency(),
          () -> {
            FileState state = world.server.destage(id, connection, file.inode.id, batch.pieces());
            if (state != null && ofLife == life && !world.drops()) {
              later(
                  world.latency(),
                  () -> {
                    if (!over.getAndSet(true)) {
                      file.inode.update(state);
                      file.log.remove(batch);
                      log.sync();
                      then.run();
                    }
                  });
            }
          });
    }
    later(
        SimWorld.millis(600),
        () -> {
          if (!over.getAndSet(true)) {
            if (welcome.getConnection() == connection && connected) {
              breakStream();
            }
            transfer(file, batch, then);
          }
        });
  }

  private void work() {
    CachedFile file = files.get(SimWorld.FILES.get(world.random.nextInt(SimWorld.FILES.size())));
    long block = world.random.nextInt(SimWorld.BLOCKS);
    int choice = world.random.nextInt(20);
    if (choice == 0 || world.calm) {
      destage(file, Wire.WHOLE_FILE, () -> {});
    }
    TokenMode mode = choice < 7 && !world.calm ? TokenMode.TOKEN_WRITE : TokenMode.TOKEN_READ;
    if (!use(file, mode, block) && pending.size() < 3 && !file.settling) {
      acquire(file, mode, SimWorld.block(block), () -> use(file, mode, block));
    }
    later(world.upTo(100), this::work);
  }

  @CanIgnoreReturnValue
  private boolean use(CachedFile file, TokenMode mode, long block) {
    if (!isTrusted() || file.settling || !file.inode.tokens.covers(mode, SimWorld.block(block))) {
      return false;
    }
    if (mode == TokenMode.TOKEN_READ) {
      read(file, block);
    } else if (file.inode.tokens.pins().isEmpty()) {
      HeldTokens.Pin pin = file.inode.tokens.pin(SimWorld.block(block), claim(file));
      later(world.upTo(15), () -> write(file, block, pin));
    }
    return true;
  }

  private void read(CachedFile file, long block) {
    long value = file.logged(block);
    if (value == 0) {
      long version = file.inode.versions.versionOf(block);
      BlockKey key = new BlockKey(1, file.inode.id, version, block);
      SimServer.DiskFile onDisk = world.server.disk.get(file.inode.id);
      if (onDisk.versions.versionOf(block) == version) {
        file.cached.putIfAbsent(key, onDisk.values[(int) block]);
      } else if (!file.cached.containsKey(key)) {
        return; // The server refuses the version, and the mount would ask for the new one.
      }
      value = file.cached.get(key);
    }
    world.oracle.read(id, file.inode.id, block, value);
  }

  private void write(CachedFile file, long block, HeldTokens.Pin pin) {
    int durability = world.random.nextInt(3);
    long value = world.oracle.wrote(id, file.inode.id, block, pin.claim().session(), durability);
    file.log.write(
        block * BlockKey.BLOCK_BYTES,
        ByteBuffer.allocate(Long.BYTES).putLong(0, value),
        Instant.EPOCH,
        pin.claim());
    if (durability >= SimOracle.CLOSED) {
      file.log.save();
    }
    if (durability >= SimOracle.SYNCED) {
      log.sync();
    }
    file.inode.tokens.unpin(pin);
  }
}
