package spacefs.node;

import com.codahale.metrics.MetricRegistry;
import com.google.common.collect.Range;
import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import com.google.common.net.HostAndPort;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.CompletableFuture;
import java.util.function.BooleanSupplier;
import java.util.stream.Collectors;
import spacefs.core.BlockKey;
import spacefs.core.Errno;
import spacefs.core.FileView;
import spacefs.core.FsException;
import spacefs.log.KeptWrites;
import spacefs.log.LogDisk;
import spacefs.node.blocks.BlockReader;
import spacefs.node.callback.PeerCache;
import spacefs.node.inode.Inode;
import spacefs.node.session.ExportOptions;
import spacefs.node.session.NodeIdentity;
import spacefs.node.session.NodeLock;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.TokenMode;
import spacefs.server.ServerConfig;
import spacefs.server.SimServer;

/**
 * The shipped server and nodes through a storm of faults, and then a calm. Their stores are in
 * memory, and so is the export, if the directory is on tmpfs. One map stands for the pooled cache:
 * whatever any node has fetched under a block's name, every node gets.
 */
final class SimCluster implements AutoCloseable {
  private static final Duration LEASE = Duration.ofSeconds(3);
  private static final HostAndPort ADDRESS = HostAndPort.fromParts("server", 1);
  private static final long STORM_NANOS = SimWorld.millis(12_000);
  private static final long LIMIT_NANOS = SimWorld.millis(120_000);
  private static final ByteBuffer BLOCK = ByteBuffer.allocateDirect(BlockKey.BLOCK_BYTES);

  /** What happened in a run, to show that the runs reach the hard cases. */
  record Tally(long calls, long lapses, long keptFiles, long loggedChanges, long refusedChanges) {}

  private final SimWorld world;
  private final SimNetwork network;
  private final SimOracle oracle;
  private final Path directory;
  private final List<Machine> machines = new ArrayList<>();
  private final Map<BlockKey, Long> pooled = new HashMap<>();
  private final SimNetwork.Host serverHost;
  private final MetricRegistry metrics = new MetricRegistry();
  private SimStore serverStore = new SimStore();
  private SimProcess serverProcess;
  private SimServer server;
  private long calls;
  private long lapses;

  SimCluster(long seed, Path directory) throws IOException {
    this.directory = directory;
    world = new SimWorld(seed);
    network = new SimNetwork(world);
    oracle = new SimOracle(world);
    serverHost = network.newHost();
    Files.createDirectories(export());
    for (int file = 0; file <= SimOracle.JOURNAL; file++) {
      Files.createFile(export().resolve("file" + file));
    }
  }

  private Path export() {
    return directory.resolve("export");
  }

  Tally run() throws IOException {
    startServer();
    for (int number = 0; number < 3; number++) {
      machines.add(new Machine(number));
    }
    machines.forEach(Machine::start);
    world.after(world.upTo(3000), this::fault);
    world.after(STORM_NANOS, world::calmDown);
    runUntil(
        () ->
            world.isCalm()
                && !serverProcess.isDead()
                && machines.stream().allMatch(Machine::isIdle));
    // Twice, since a drain can bring another node's writes to be reconciled only then.
    for (int round = 0; round < 2; round++) {
      machines.forEach(Machine::drainAndRead);
      runUntil(() -> machines.stream().allMatch(Machine::isIdle));
    }
    oracle.checkExport(
        export(), (node, file) -> machines.get(node).keptFiles().contains("file" + file));
    Set<String> kept = new TreeSet<>();
    machines.forEach(machine -> kept.addAll(machine.keptFiles()));
    for (SimTree tree : oracle.trees) {
      tree.checkExport(export(), kept.stream().anyMatch(path -> path.startsWith(tree.name + "/")));
    }
    world.throwIfBroken();
    return new Tally(
        calls,
        lapses,
        machines.stream().mapToLong(machine -> machine.keptFiles().size()).sum(),
        metrics.counter("names.applied").getCount(),
        kept.stream().filter(path -> path.contains("/")).count());
  }

  private void runUntil(BooleanSupplier done) {
    world.require(world.runUntil(LIMIT_NANOS, done, this::checkAfterEvent), "Every call ends");
    world.throwIfBroken();
  }

  private void fault() {
    if (world.isCalm()) {
      return;
    }
    Machine machine = machines.get(world.random.nextInt(machines.size()));
    long outage = world.upTo(world.random.nextBoolean() ? 1000 : 6000);
    switch (world.random.nextInt(7)) {
      case 0 -> crashServer(outage);
      case 1 -> machine.crash(world.random.nextBoolean(), outage);
      case 2 -> machine.process.freeze(outage);
      case 3, 4 -> machine.host.breakConnections();
      default -> machine.host.cutOff(outage);
    }
    world.after(world.upTo(3000), this::fault);
  }

  private void startServer() {
    serverProcess = new SimProcess(world, false);
    ServerConfig config =
        new ServerConfig(export(), directory.resolve("server"), ADDRESS, false, false, LEASE);
    server =
        new SimServer(
            config, serverHost.transport(serverProcess), serverProcess, world.random, serverStore);
  }

  private void crashServer(long outage) {
    if (!serverProcess.isDead()) {
      serverStore = serverStore.survivor();
      serverProcess.kill();
      server.close();
      network.breakAll();
      world.after(outage, this::startServer);
    }
  }

  private void checkAfterEvent() {
    for (Machine machine : machines) {
      // The server's clock may run fast.
      boolean silent = world.now() - machine.host.heardAt() > LEASE.toNanos() * 0.96;
      if (silent) {
        oracle.lapsed(machine.number);
      }
      lapses += silent && !machine.silent ? 1 : 0;
      machine.silent = silent;
      // Only a message gives a node a token, or the right to trust it.
      if (machine.host.takeNews() && machine.isTrusted()) {
        machines.stream()
            .filter(other -> other != machine && other.isTrusted())
            .forEach(other -> checkTokens(machine, other));
      }
    }
  }

  private void checkTokens(Machine one, Machine other) {
    for (Inode mine : one.export.files().inodes().all()) {
      Inode theirs = other.export.files().inodes().find(Wire.ref(mine.id()));
      if (theirs != null && mine.size() + theirs.size() > 0) {
        checkExclusive(mine, theirs);
        checkExclusive(theirs, mine);
      }
    }
  }

  private void checkExclusive(Inode written, Inode same) {
    for (long block = 0; block < SimOracle.CELLS; block++) {
      Range<Long> blocks = Range.closedOpen(block, block + 1);
      if (written.tokens().covers(TokenMode.TOKEN_WRITE, blocks)) {
        world.require(
            !same.hasAttributeToken() && !same.tokens().covers(TokenMode.TOKEN_READ, blocks),
            "A write token is exclusive",
            written.name().toStringUtf8(),
            block);
      }
    }
  }

  @Override
  public void close() throws IOException {
    machines.forEach(machine -> machine.process.kill());
    if (!serverProcess.isDead()) {
      serverProcess.kill();
      server.close();
    }
    MoreFiles.deleteRecursively(directory, RecursiveDeleteOption.ALLOW_INSECURE);
  }

  /** A compute node, through any number of runs of its daemon. */
  private final class Machine implements PeerCache, BlockReader {
    final int number;
    final SimNetwork.Host host = network.newHost();
    final Path stateDir;
    SimStore store = new SimStore();
    SimProcess process;
    MountedExport export;
    SimProgram program;
    int running;
    boolean silent;

    Machine(int number) {
      this.number = number;
      stateDir = directory.resolve("node" + number);
      stateDir.toFile().mkdir();
    }

    void start() {
      process = new SimProcess(world, true);
      ExportOptions options =
          new ExportOptions("", ADDRESS, stateDir, false, false, false, false, true, 1 << 26, null);
      export =
          new MountedExport(
              options,
              new NodeIdentity(number + 1, "node" + number),
              process,
              host.transport(process),
              new LogDisk(store, 1, process::nanos),
              this,
              metrics);
      NodeLock lock = export.session().lock();
      Runnable unlocked =
          () -> world.require(!Thread.holdsLock(lock), "No wait under the node's lock");
      process.beforeWaiting(unlocked);
      store.beforeEachUse(unlocked);
      SimKernel kernel = new SimKernel(process, export.fileSystem());
      export.fileSystem().attach(kernel);
      program = new SimProgram(world, oracle, number, process, kernel, export.fileSystem());
      running = 0;
      spawn(
          () -> {
            export.start();
            spawn(() -> program.run(false, () -> calls++));
            program.run(true, () -> calls++);
          });
    }

    private void spawn(Runnable task) {
      running++;
      process.spawn(
          () -> {
            task.run();
            running--;
          });
    }

    boolean isTrusted() {
      return !process.isDead() && export.session().isTrusted();
    }

    boolean isIdle() {
      return !process.isDead() && running == 0;
    }

    void drainAndRead() {
      spawn(
          () -> {
            export.sync(SimKernel.ROOT);
            for (int file = 0; file < SimOracle.FILES; file++) {
              program.read(file);
            }
          });
    }

    void crash(boolean powerCut, long outage) {
      if (!process.isDead()) {
        store = store.survivor();
        if (powerCut) {
          store.powerCut(world.random);
        }
        process.kill();
        host.breakConnections();
        oracle.crashed(number, powerCut ? SimOracle.Stage.DURABLE : SimOracle.Stage.CLOSED);
        world.after(outage, this::start);
      }
    }

    Set<String> keptFiles() {
      return new KeptWrites(stateDir)
          .list().stream().map(kept -> kept.path()).collect(Collectors.toSet());
    }

    @Override
    public void read(
        FileView file, long offset, ByteBuffer into, Siblings siblings, Waiter waiter) {
      BlockKey key = file.key(BlockKey.indexOf(offset));
      if (offset < file.sizeBytes() && !pooled.containsKey(key)) {
        CompletableFuture<Long> fetched = new CompletableFuture<>();
        world.after(world.latency(), () -> fetch(key, fetched));
        pooled.put(key, waiter.await(fetched));
      }
      into.putLong(offset < file.sizeBytes() ? pooled.get(key) : 0);
    }

    private void fetch(BlockKey key, CompletableFuture<Long> fetched) {
      try {
        if (serverProcess.isDead()) {
          throw new FsException(Errno.ENOTCONN);
        }
        server.readBlock(key, BLOCK.clear().putLong(0, 0));
        fetched.complete(BLOCK.getLong(0));
      } catch (FsException e) {
        fetched.completeExceptionally(e);
      }
    }

    @Override
    public void offer(BlockKey key, ByteBuffer data) {
      pooled.put(key, data.getLong(data.position()));
    }

    @Override
    public BlockReader blocks() {
      return this;
    }

    @Override
    public int peerPort() {
      return 0;
    }

    @Override
    public void attach(long id) {}

    @Override
    public void peersChanged(long id, Map<Long, HostAndPort> peers) {}
  }
}
