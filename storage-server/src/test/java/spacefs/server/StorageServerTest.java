package spacefs.server;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Lists;
import com.google.common.net.HostAndPort;
import com.google.protobuf.ByteString;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Set;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.rpc.InProcessTransport;
import spacefs.rpc.Transport;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.FileWork;
import spacefs.rpc.proto.Make;
import spacefs.rpc.proto.NoArguments;
import spacefs.rpc.proto.ReadThrough;
import spacefs.rpc.proto.Rename;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.SetAttributes;
import spacefs.rpc.proto.StorageGrpc;
import spacefs.rpc.proto.StoredCall;
import spacefs.rpc.proto.TransferRequest;
import spacefs.rpc.proto.Welcome;
import spacefs.rpc.proto.WriteThrough;
import spacefs.server.export.ServerState;

class StorageServerTest {
  private static final NoArguments NONE = NoArguments.getDefaultInstance();
  private static final HostAndPort ADDRESS = HostAndPort.fromParts("localhost", 7070);

  @TempDir Path top;
  private Path export;
  private Transport transport;
  private StorageServer server;
  private RawNode node;
  private Welcome welcome;

  @BeforeEach
  void start() throws IOException {
    export = Files.createDirectories(top.resolve("export"));
    transport = new InProcessTransport();
    server =
        StorageServer.start(
            new ServerConfig(
                export, top.resolve("state"), ADDRESS, false, false, Duration.ofSeconds(60)),
            transport);
    node = new RawNode(transport, ADDRESS);
    welcome = node.greet(RawNode.hello(1)).getWelcome();
  }

  @AfterEach
  void stop() {
    node.close();
    server.close();
  }

  private void restart() throws IOException {
    stop();
    start();
  }

  @Test
  void noNameLeadsOutOfTheExport() throws IOException {
    Files.writeString(top.resolve("secret"), "x");
    for (String name : List.of("..", ".", "", "../secret", "/etc", "a/..", "a\0b")) {
      assertThat(node.call(in(welcome.getRoot(), name).setLookup(NONE)).getErrno())
          .as(name)
          .isEqualTo(Errno.EINVAL);
      assertThat(node.call(in(welcome.getRoot(), name).setMake(file())).getErrno())
          .as(name)
          .isEqualTo(Errno.EINVAL);
      assertThat(node.call(in(welcome.getRoot(), name).setRemove(false)).getErrno())
          .as(name)
          .isEqualTo(Errno.EINVAL);
    }
    assertThat(top.resolve("secret")).exists();
  }

  @Test
  void noSymbolicLinkIsFollowed() throws IOException {
    Path secret = Files.writeString(top.resolve("secret"), "hidden");
    Set<?> permissions = Files.getPosixFilePermissions(secret);
    Files.createSymbolicLink(export.resolve("up"), top);
    Files.createSymbolicLink(export.resolve("secret"), secret);
    FileRef link = lookup(welcome.getRoot(), "secret").getFile();

    assertThat(
            node.call(in(lookup(welcome.getRoot(), "up").getFile(), "secret").setLookup(NONE))
                .getErrno())
        .isEqualTo(Errno.ENOTDIR);
    assertThat(
            node.call(in(link, "").setReadThrough(ReadThrough.newBuilder().setLength(6)))
                .getErrno())
        .isEqualTo(Errno.EINVAL);
    assertThat(node.call(in(link, "").setWriteThrough(append("x"))).getErrno())
        .isEqualTo(Errno.EINVAL);
    assertThat(
            node.call(in(link, "").setSetAttributes(SetAttributes.newBuilder().setMode(0777)))
                .getErrno())
        .isEqualTo(Errno.EOPNOTSUPP);
    node.call(
        in(link, "")
            .setSetAttributes(SetAttributes.newBuilder().setMtime(Wire.time(Instant.EPOCH))));
    node.call(in(welcome.getRoot(), "hard").setLink(link));

    assertThat(export.resolve("hard")).isSymbolicLink();
    assertThat(secret).hasContent("hidden");
    assertThat(Files.getPosixFilePermissions(secret)).isEqualTo(permissions);
    assertThat(Files.getLastModifiedTime(secret).toInstant()).isAfter(Instant.EPOCH);
  }

  @Test
  void aDirectorySwappedForALinkDoesNotLeadOut() throws IOException {
    FileRef directory =
        node.call(
                in(welcome.getRoot(), "d")
                    .setMake(Make.newBuilder().setMode(FileMode.S_IFDIR | 0755)))
            .getSubject()
            .getState()
            .getFile();
    Files.move(export.resolve("d"), top.resolve("outside"));
    Files.createSymbolicLink(export.resolve("d"), top.resolve("outside"));
    node.next(message -> message.getRecall().getNamesCount() > 0);

    assertThat(node.call(in(directory, "f").setMake(file())).getErrno()).isEqualTo(Errno.ESTALE);
    assertThat(top.resolve("outside")).isEmptyDirectory();
  }

  @Test
  void aCallRepeatedAcrossARestartTakesEffectOnce() throws IOException {
    Files.writeString(export.resolve("a"), "A");
    Files.writeString(export.resolve("b"), "B");
    Files.writeString(export.resolve("log"), "");
    List<Request.Builder> calls =
        List.of(
            in(welcome.getRoot(), "new").setId(1).setMake(file()),
            in(welcome.getRoot(), "a")
                .setId(2)
                .setRename(
                    Rename.newBuilder()
                        .setNewParent(welcome.getRoot())
                        .setNewName(ByteString.copyFromUtf8("b"))
                        .setFlags(2)),
            in(lookup(welcome.getRoot(), "log").getFile(), "")
                .setId(3)
                .setWriteThrough(append("once")));
    for (int round = 0; round < 2; round++) {
      restart();
      for (Request.Builder call : Lists.reverse(calls)) {
        assertThat(node.call(call).getErrno()).isZero();
      }
    }

    assertThat(export.resolve("a")).hasContent("B");
    assertThat(export.resolve("log")).hasContent("once");
  }

  @ParameterizedTest
  @ValueSource(strings = {"", "mi", "mine"})
  void anAppendThatACrashCutShortOverwritesNoOther(String written) throws IOException {
    Files.writeString(export.resolve("log"), "old," + written);
    FileRef log = lookup(welcome.getRoot(), "log").getFile();
    stop();
    try (ServerState state = new ServerState(top.resolve("state"))) {
      state.setCall(1, 7, StoredCall.newBuilder().setAppending(log).setOffset(4).setEnd(8).build());
    }
    start();

    node.call(in(log, "").setWriteThrough(append("THEIRS")));
    node.call(in(log, "").setId(7).setWriteThrough(append("mine")));

    assertThat(export.resolve("log"))
        .hasContent(written.isEmpty() ? "old,THEIRSmine" : "old,mineTHEIRS");
  }

  @Test
  void versionsOutlastARestartUnlessTheFileChanged() throws IOException {
    Files.writeString(export.resolve("same"), "1");
    Files.writeString(export.resolve("changed"), "1");
    restart();
    FileState same = lookup(welcome.getRoot(), "same");
    FileState changed = lookup(welcome.getRoot(), "changed");
    stop();
    Files.writeString(export.resolve("changed"), "2");
    start();

    assertThat(attributes(same).getVersionsList()).isEqualTo(same.getVersionsList());
    assertThat(attributes(changed).getVersions(1)).isGreaterThan(changed.getVersions(1));
  }

  @Test
  void aTransferNeedsTheCurrentConnectionAndAToken() throws IOException {
    Files.writeString(export.resolve("f"), "data");
    TransferRequest.Builder truncate =
        TransferRequest.newBuilder()
            .setNode(1)
            .setConnection(welcome.getConnection())
            .addWork(
                FileWork.newBuilder()
                    .setFile(lookup(welcome.getRoot(), "f").getFile())
                    .setTruncate(0));
    StorageGrpc.StorageBlockingStub stub = StorageGrpc.newBlockingStub(node.channel);

    assertThat(stub.transfer(truncate.build()).getResults(0).getErrno()).isEqualTo(Errno.EIO);
    assertThatThrownBy(
            () -> stub.transfer(truncate.setConnection(welcome.getConnection() - 1).build()))
        .hasMessageContaining("connection has ended");
    assertThat(export.resolve("f")).hasContent("data");
  }

  @Test
  void anotherProtocolOrExportIsRefusedInWords() {
    try (RawNode newer = new RawNode(transport, ADDRESS);
        RawNode stranger = new RawNode(transport, ADDRESS)) {
      assertThat(newer.greet(RawNode.hello(2).setProtocol(99)).getRefusal())
          .contains("protocol 99");
      assertThat(stranger.greet(RawNode.hello(3).setExport(welcome.getExport() + 2)).getRefusal())
          .contains("another directory");
    }
  }

  private FileState lookup(FileRef directory, String name) {
    return node.call(in(directory, name).setLookup(NONE)).getSubject().getState();
  }

  private FileState attributes(FileState of) {
    return node.call(in(of.getFile(), "").setGetAttributes(NONE)).getSubject().getState();
  }

  private static Request.Builder in(FileRef file, String name) {
    return Request.newBuilder().setFile(file).setName(ByteString.copyFromUtf8(name));
  }

  private static Make.Builder file() {
    return Make.newBuilder().setMode(FileMode.S_IFREG | 0644);
  }

  private static WriteThrough.Builder append(String text) {
    return WriteThrough.newBuilder().setAppend(true).setData(ByteString.copyFromUtf8(text));
  }
}
