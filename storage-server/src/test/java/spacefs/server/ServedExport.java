package spacefs.server;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Splitter;
import com.google.common.net.HostAndPort;
import com.google.common.util.concurrent.Uninterruptibles;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.function.BooleanSupplier;
import java.util.function.Predicate;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.io.TempDir;
import spacefs.rpc.InProcessTransport;
import spacefs.rpc.Transport;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Acquire;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.FileWork;
import spacefs.rpc.proto.Hello;
import spacefs.rpc.proto.Make;
import spacefs.rpc.proto.NoArguments;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.Release;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.StorageGrpc;
import spacefs.rpc.proto.TokenMode;
import spacefs.rpc.proto.TransferRequest;
import spacefs.rpc.proto.Welcome;
import spacefs.rpc.proto.WorkResult;

/** The base of tests that drive a server in this process through one node. They run as root. */
abstract class ServedExport {
  static final NoArguments NONE = NoArguments.getDefaultInstance();
  private static final HostAndPort ADDRESS = HostAndPort.fromParts("localhost", 7070);

  @TempDir Path top;
  Path export;
  StorageServer server;
  RawNode node;
  FileRef root;
  Duration lease = Duration.ofSeconds(60);

  private final List<RawNode> nodes = new ArrayList<>();
  private Transport transport;
  private Welcome welcome;

  @BeforeEach
  void start() throws IOException {
    export = Files.createDirectories(top.resolve("export"));
    serve();
  }

  @AfterEach
  void cleanUp() {
    stop();
    sh(
        """
        chattr -Rf -ia . || true
        findmnt -rno TARGET | grep -F "$(dirname "$PWD")/" | sort -r | xargs -r -n1 umount -l
        rm -rf ./*
        """);
  }

  /** Starts the server, and has the node say that its programs use these files. */
  void serve(FileRef... inUse) {
    transport = new InProcessTransport();
    server =
        StorageServer.start(
            new ServerConfig(export, top.resolve("state"), ADDRESS, false, false, lease),
            transport);
    node = connect();
    welcome = node.greet(hello(1).addAllInUse(List.of(inUse))).getWelcome();
    root = welcome.getRoot();
  }

  void stop() {
    nodes.forEach(RawNode::close);
    nodes.clear();
    server.close();
  }

  static Hello.Builder hello(long id) {
    return RawNode.hello(id).setNewestProtocol(Wire.NEWEST_PROTOCOL).setName("node" + id);
  }

  RawNode join(Hello.Builder hello) {
    RawNode other = connect();
    assertThat(other.greet(hello).hasWelcome()).isTrue();
    return other;
  }

  private RawNode connect() {
    RawNode connected = new RawNode(transport, ADDRESS);
    nodes.add(connected);
    return connected;
  }

  /** Runs a script directly in the export, and returns what it printed. */
  @CanIgnoreReturnValue
  String sh(String script) {
    try {
      Process shell =
          new ProcessBuilder("timeout", "60", "bash", "-ec", script)
              .directory(export.toFile())
              .redirectErrorStream(true)
              .start();
      String output = new String(shell.getInputStream().readAllBytes(), UTF_8).strip();
      assertThat(shell.onExit().join().exitValue()).as("%s%n%s", script, output).isZero();
      return output;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  static void eventually(String what, BooleanSupplier condition) {
    for (int tries = 0; !condition.getAsBoolean(); tries++) {
      assertThat(tries).as(what).isLessThan(1500);
      Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(20));
    }
  }

  static Request.Builder on(FileRef file) {
    return Request.newBuilder().setFile(file);
  }

  static Request.Builder in(FileRef directory, String name) {
    return on(directory).setName(ByteString.copyFromUtf8(name));
  }

  /** Makes a call that must succeed. */
  @CanIgnoreReturnValue
  Reply ok(Request.Builder request) {
    Reply reply = node.call(request);
    assertThat(reply.getErrno()).as("the errno of %s", request).isZero();
    return reply;
  }

  @CanIgnoreReturnValue
  FileState lookup(String path) {
    FileState found = FileState.newBuilder().setFile(root).build();
    for (String name : Splitter.on('/').split(path)) {
      found = ok(in(found.getFile(), name).setLookup(NONE)).getSubject().getState();
    }
    return found;
  }

  FileState stateOf(FileRef file) {
    return ok(on(file).setGetAttributes(NONE)).getSubject().getState();
  }

  @CanIgnoreReturnValue
  FileState make(FileRef directory, String name, Make.Builder make) {
    return ok(in(directory, name).setMake(make)).getSubject().getState();
  }

  static Request.Builder writeToken(FileRef file) {
    return on(file)
        .setAcquire(
            Acquire.newBuilder()
                .setMode(TokenMode.TOKEN_WRITE)
                .setBlocks(Wire.span(Wire.WHOLE_FILE)));
  }

  void release(FileRef file) {
    node.send(
        NodeMessage.newBuilder()
            .setRelease(Release.newBuilder().addFiles(file).addStamps(Long.MAX_VALUE)));
  }

  @CanIgnoreReturnValue
  WorkResult transfer(FileWork.Builder work) {
    return StorageGrpc.newBlockingStub(node.channel)
        .transfer(
            TransferRequest.newBuilder()
                .setNode(1)
                .setConnection(welcome.getConnection())
                .addWork(work)
                .build())
        .getResults(0);
  }

  void awaitRecall(FileRef file, Predicate<Recall> wanted) {
    node.next(
        message -> message.getRecall().getFile().equals(file) && wanted.test(message.getRecall()));
  }
}
