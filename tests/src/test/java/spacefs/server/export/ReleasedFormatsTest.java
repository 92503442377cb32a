package spacefs.server.export;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import com.codahale.metrics.Counter;
import com.google.common.collect.Iterables;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Path;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import picocli.CommandLine;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.cache.DiskTier;
import spacefs.cli.Main;
import spacefs.cli.config.ConfigFile;
import spacefs.cluster.Shell;
import spacefs.core.BlockKey;
import spacefs.core.BlockVersions;
import spacefs.core.FileId;
import spacefs.core.FileView;
import spacefs.core.RocksStore;
import spacefs.log.KeptWrites;
import spacefs.log.LogDisk;
import spacefs.log.LoggedFile;
import spacefs.log.Piece;
import spacefs.rpc.ClusterKey;
import spacefs.rpc.proto.StoredFile;
import spacefs.rpc.proto.StoredSession;
import spacefs.sim.trace.Trace;
import spacefs.sim.trace.TraceReader;

/** Opens the files that the release ce4a305 wrote for {@code bin/write-fixtures}. */
class ReleasedFormatsTest {
  private static final Path ARCHIVE = Path.of("src/test/resources/released/ce4a305.tar.gz");
  private static final long UNSENT_OFFSET = 2L << 30;
  private static final int CACHED_BYTES = 300_000;

  @TempDir Path top;

  @BeforeEach
  void unpack() {
    new Shell()
        .with("ARCHIVE", ARCHIVE.toAbsolutePath())
        .with("TOP", top)
        .bash("tar xf \"$ARCHIVE\" -C \"$TOP\"");
  }

  @Test
  void theLogHasItsUnsentWritesUnderTheSessionThatTheServerStored() {
    try (LogDisk log = LogDisk.open(top.resolve("node"));
        ServerState state = new ServerState(top.resolve("server"))) {
      Map<String, LoggedFile> files =
          log.recovered().stream()
              .collect(Collectors.toMap(file -> new String(file.path(), UTF_8), file -> file));
      StoredSession session = Iterables.getOnlyElement(state.sessions());
      String numbers =
          IntStream.rangeClosed(1, 4000).mapToObj(i -> i + "\n").collect(Collectors.joining());

      assertThat(log.hasUnreportedDamage()).isFalse();
      assertThat(files).containsOnlyKeys("flushed", "recent");
      assertThat(unsent(files.get("flushed"))).isEqualTo(numbers);
      assertThat(unsent(files.get("recent"))).isEqualTo("recent\n");
      assertThat(files.get("recent").summary().mtime())
          .isEqualTo(Instant.ofEpochSecond(1_400_000_000));
      assertThat(files.get("recent").summary().claim().session()).isEqualTo(session.getSession());

      assertThat(log.nodeId()).isEqualTo(1331884250153718479L);
      assertThat(session.getMember().getName()).isEqualTo("node1");
      assertThat(session.getExport()).isEqualTo(log.export());
      assertThat(session.getLeaseMillis()).isEqualTo(3000);
      assertThat(state.mayHaveUnknownSessions()).isFalse();
      assertThat(state.followsCrash()).isFalse();
      assertThat(state.warnings()).isEmpty();
      files.forEach((name, file) -> assertThat(nameOf(state.file(file.id()))).isEqualTo(name));
    }
  }

  @Test
  void theDiskTierHasTheBlocksOfTheVersionThatTheServerStored() {
    List<FileId> ids = storedFiles();
    try (ServerState state = new ServerState(top.resolve("server"));
        DiskTier tier =
            new DiskTier(
                top.resolve("node/cache"), 8 << 20, System::nanoTime, id -> {}, new Counter())) {
      FileId cached =
          ids.stream()
              .filter(id -> nameOf(state.file(id)).equals("cached"))
              .findAny()
              .orElseThrow();
      BlockVersions versions = BlockVersions.decode(state.file(cached).getVersionsList());
      FileView view =
          new FileView(state.sessions().get(0).getExport(), cached, CACHED_BYTES, versions);
      tier.open();
      ByteBuffer read = ByteBuffer.allocate(CACHED_BYTES);
      for (int index = 0; index < 2; index++) {
        Block block = tier.read(view.key(index), new Arena(ByteBuffer::allocate));
        block.copyTo(0, block.length(), read);
      }

      assertThat(new String(read.array(), UTF_8))
          .isEqualTo("cached\n".repeat(CACHED_BYTES).substring(0, CACHED_BYTES));
      assertThat(state.trusts(versions.latest())).isTrue();
      assertThat(state.nextNumber()).isGreaterThan(versions.latest());
    }
  }

  @Test
  void theKeptWritesGoBackToTheirPlace() throws IOException {
    KeptWrites kept = new KeptWrites(top.resolve("node"));
    KeptWrites.Kept only = Iterables.getOnlyElement(kept.list());
    kept.save(only, top.resolve("saved"));
    ByteBuffer saved = ByteBuffer.allocate(100);
    try (FileChannel in = FileChannel.open(top.resolve("saved"))) {
      in.read(saved, UNSENT_OFFSET);
    }

    assertThat(only.path()).isEqualTo("fought");
    assertThat(only.reason()).contains("changed elsewhere");
    assertThat(UTF_8.decode(saved.flip()).toString()).isEqualTo("mine\n");
  }

  @Test
  void theKeyIsTheSameKey() {
    assertThat(ClusterKey.load(top.resolve("cluster.key")).fingerprint())
        .isEqualTo("202af0c270439a33");
  }

  @Test
  void theConfigFileGivesTheSameFlags() {
    Map<String, CommandLine> commands = Main.commandLine().getSubcommands();
    ConfigFile config =
        new ConfigFile(
            top.resolve("spacefs.conf"),
            commands.keySet(),
            name -> commands.get(name).getCommandSpec());

    assertThat(config.apply("mount", List.of("mount")))
        .containsExactlyInAnyOrder(
            "mount",
            "--key=" + top.resolve("cluster.key"),
            "--state-dir=" + top.resolve("node"),
            "--cache-size=8M",
            "--disk-cache=8M",
            "--options=fsync=log");
  }

  @Test
  void theTraceReadsOneFileFromStartToEnd() {
    Trace trace = TraceReader.read(List.of(top.resolve("trace.csv")));
    long next = 0;
    for (int access = 0; access < trace.size(); access++) {
      assertThat(trace.offset(access)).isEqualTo(next);
      assertThat(trace.fileBytes(trace.file(access))).isEqualTo(CACHED_BYTES);
      next += trace.length(access);
    }
    assertThat(next).isEqualTo(CACHED_BYTES);
  }

  private List<FileId> storedFiles() {
    List<FileId> ids = new ArrayList<>();
    try (RocksStore store =
        RocksStore.open(top.resolve("server"), "server", "spacefs server state 1", 1 << 20)) {
      store.scanKeys(
          (byte) 'f',
          key ->
              ids.add(
                  new FileId(ByteBuffer.wrap(key).getLong(1), ByteBuffer.wrap(key).getLong(9))));
    }
    return ids;
  }

  private static String nameOf(StoredFile file) {
    return file.getLinksCount() == 0 ? "" : file.getLinks(0).getName().toStringUtf8();
  }

  private static String unsent(LoggedFile file) {
    Piece only = Iterables.getOnlyElement(file.read(UNSENT_OFFSET, BlockKey.BLOCK_BYTES));
    assertThat(only.offset()).isEqualTo(UNSENT_OFFSET);
    return UTF_8.decode(only.data()).toString();
  }
}
