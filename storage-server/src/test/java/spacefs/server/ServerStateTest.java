package spacefs.server;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.google.common.io.MoreFiles;
import com.google.common.net.HostAndPort;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;
import spacefs.core.UserError;
import spacefs.rpc.InProcessTransport;
import spacefs.rpc.Transport;
import spacefs.rpc.proto.Member;
import spacefs.rpc.proto.NoArguments;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.Welcome;

/** What a server does when its state directory is full or damaged, or belongs to another export. */
@Timeout(60)
@Tag("mounts")
class ServerStateTest {
  private static final HostAndPort ADDRESS = HostAndPort.fromParts("localhost", 7070);
  private static final Duration SHORT = Duration.ofSeconds(1);
  private static final Duration LONG = Duration.ofSeconds(60);

  @TempDir Path top;
  private Path export;
  private Path state;
  private Transport transport;
  private StorageServer server;

  @BeforeEach
  void makeExport() throws IOException {
    export = Files.createDirectory(top.resolve("export"));
    state = top.resolve("state");
  }

  @AfterEach
  void cleanUp() throws IOException {
    limitFileSize("unlimited");
    stop();
  }

  @Test
  void aFenceThatCouldNotBeStoredStillHoldsAfterACrash() throws IOException {
    start(LONG, false);
    long session = greet(1).getWelcome().getSession();
    limitFileSize("1");
    server.evict(1);
    greet(1); // It has dropped its caches, so it is fenced at once.
    crash();
    start(SHORT, false);

    assertThat(greet(1).getWelcome().getSession()).isNotIn(0L, session);
  }

  @Test
  void aSessionThatCouldNotBeStoredIsWaitedForAfterACrash() throws IOException {
    start(SHORT, false);
    limitFileSize("1");
    assertThat(greet(1).hasWelcome()).isTrue();
    crash();
    assertThat(state.resolve("server/STALE_SESSIONS")).hasContent("1");
    start(SHORT, false);

    try (RawNode waiting = new RawNode(transport, ADDRESS)) {
      Welcome welcome = waiting.greet(RawNode.hello(2)).getWelcome();
      // The wait began before this node's lease did, so it ends first.
      waiting.call(
          Request.newBuilder()
              .setFile(welcome.getRoot())
              .setGetAttributes(NoArguments.getDefaultInstance()));
      assertThat(state.resolve("server/STALE_SESSIONS")).hasContent("0");
    }
  }

  @Test
  void withNoWayToStoreAnythingNoSessionBeginsOrEndsUntilTheDiskIsBack() throws IOException {
    start(LONG, false);
    long session = greet(1).getWelcome().getSession();
    limitFileSize("0");
    server.evict(1);
    try (RawNode evicted = new RawNode(transport, ADDRESS)) {
      assertThat(evicted.greet(RawNode.hello(1).setSession(session)).hasRefusal()).isTrue();
    }
    assertThat(greet(2).getRefusal()).contains("cannot write to its state directory");
    // An eviction forgets a node that has been fenced.
    server.evict(1);
    assertThat(server.nodes()).extracting(Member::getNode).containsExactly(1L);
    limitFileSize("unlimited");

    await().forever().until(() -> server.warnings().isEmpty());
    assertThat(greet(1).getWelcome().getSession()).isNotIn(0L, session);
  }

  @Test
  void afterDamageNeitherSessionsNorVersionsAreTrusted() throws IOException {
    start(LONG, false);
    Welcome before = greet(1).getWelcome();
    Path wal =
        files().stream().filter(file -> file.toString().endsWith(".log")).findAny().orElseThrow();
    int nextWrite = (int) Files.size(wal);
    greet(2);
    greet(3);
    stop();
    byte[] bytes = Files.readAllBytes(wal);
    bytes[nextWrite + 30] ^= 1;
    Files.write(wal, bytes);
    start(LONG, false);

    Welcome after = greet(1).getWelcome();
    assertThat(after.getExport()).isEqualTo(before.getExport());
    assertThat(after.getSession()).isNotEqualTo(before.getSession());
    assertThat(after.getLastPowerCut()).isGreaterThan(before.getConnection());
    assertThat(server.warnings()).singleElement().asString().contains("damaged");
  }

  @Test
  void anotherDirectoryIsRefusedWhileNodesHaveSessions() throws IOException {
    start(LONG, false);
    Welcome before = greet(1).getWelcome();
    stop();
    Path away = Files.move(export, top.resolve("away"));
    Files.createDirectory(export);

    assertThatThrownBy(() -> start(LONG, false))
        .isInstanceOf(UserError.class)
        .hasMessageContaining("--new-export");
    export = away;
    start(LONG, false);
    assertThat(greet(1).getWelcome().getSession()).isEqualTo(before.getSession());
  }

  @Test
  void anotherFilesystemIsRefusedUntilItIsAskedFor() throws IOException {
    Path mounted = Files.createTempDirectory(Path.of("/dev/shm"), "spacefs-test");
    Path bare = export;
    try {
      export = mounted;
      start(LONG, false);
      stop();
    } finally {
      MoreFiles.deleteRecursively(mounted);
    }
    export = bare;

    assertThatThrownBy(() -> start(LONG, false))
        .hasMessageContaining("mount that filesystem first");
    start(LONG, true);
    stop();
    export = Files.createDirectory(top.resolve("replaced"));
    start(LONG, false);
  }

  private void start(Duration lease, boolean newExport) {
    transport = new InProcessTransport();
    server =
        StorageServer.start(
            new ServerConfig(export, state, ADDRESS, false, false, lease, newExport), transport);
  }

  private void stop() {
    if (server != null) {
      server.close();
      server = null;
    }
  }

  /** Stops the server while it can write nothing more, and then makes room. */
  private void crash() throws IOException {
    limitFileSize("0");
    stop();
    limitFileSize("unlimited");
  }

  private List<Path> files() throws IOException {
    try (Stream<Path> files = Files.list(state.resolve("server"))) {
      return files.toList();
    }
  }

  private ServerMessage greet(long node) {
    try (RawNode raw = new RawNode(transport, ADDRESS)) {
      return raw.greet(RawNode.hello(node));
    }
  }

  /** RocksDB takes this limit as it takes a quota or a failing disk: as fatal. */
  private static void limitFileSize(String bytes) throws IOException {
    String self = Long.toString(ProcessHandle.current().pid());
    Process prlimit =
        new ProcessBuilder("prlimit", "--pid", self, "--fsize=" + bytes + ":").start();
    assertThat(prlimit.onExit().join().exitValue()).isZero();
  }
}
