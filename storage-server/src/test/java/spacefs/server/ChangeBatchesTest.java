package spacefs.server;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.ByteString;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.RocksStore;
import spacefs.core.Store;
import spacefs.rpc.PackedListing;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Applied;
import spacefs.rpc.proto.Change;
import spacefs.rpc.proto.Changes;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.Make;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.RecallAck;
import spacefs.rpc.proto.Rename;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.StoredServer;
import spacefs.rpc.proto.Time;

/** The server applies a node's logged changes exactly once, and only to the files that it saw. */
class ChangeBatchesTest extends ServedExport {
  private static final Time LOGGED_AT = Time.newBuilder().setSeconds(1_500_000_000).build();

  private final List<Change> log = new ArrayList<>();
  private FileRef directory;
  private FileRef firstId;

  @BeforeEach
  void makeADirectory() {
    Grant made =
        ok(in(root, "top")
                .setMake(Make.newBuilder().setMode(FileMode.S_IFDIR | 0755).setDelegate(true)))
            .getSubject();
    assertThat(made.getDelegated()).isTrue();
    directory = made.getState().getFile();
    firstId = ok(Request.newBuilder().setReserveIds(NONE)).getFirstId();
  }

  @Test
  void aBatchThatComesAgainChangesNothing() {
    FileRef file = logMake("tmp");
    logRename(file, "tmp", "final");
    logMake("other");
    assertThat(send().getThrough()).isEqualTo(3);
    sh("echo data > top/final; rm top/other");

    assertThat(send().getThrough()).isEqualTo(3);
    stop();
    serve();
    assertThat(send().getThrough()).isEqualTo(3);

    assertThat(sh("ls top; cat top/final")).isEqualTo("final\ndata");
    assertThat(lookup("top/final").getFile()).isEqualTo(file);
  }

  @Test
  void aRepeatAfterAPowerCutTakesOverWhatTheExportKept() throws IOException {
    logMake("plain");
    FileRef moved = logMake("tmp");
    logRename(moved, "tmp", "final");
    stop();
    sh("touch top/plain top/final"); // The export has the changes, and the state has no word of
    // them.
    try (Store state =
        RocksStore.open(top.resolve("state"), "server", "spacefs server state 2", 1 << 20)) {
      byte[] key = {'e'};
      state.put(
          key,
          StoredServer.parseFrom(state.get(key)).toBuilder()
              .setBoot("other")
              .build()
              .toByteArray());
    }
    serve();

    assertThat(send().getThrough()).isEqualTo(3);

    assertThat(sh("ls top | xargs")).isEqualTo("final plain");
    assertThat(lookup("top/final").getFile()).isEqualTo(moved);
    assertThat(lookup("top/plain").getFile()).isEqualTo(firstId);
  }

  @Test
  void aFileKeepsItsIdAndItsTimes() {
    FileRef file = logMake("f");
    send();
    stop();
    serve();

    PackedListing names = new PackedListing(ok(on(directory).setList(0)).getListing().getPacked());
    assertThat(IntStream.range(0, names.size()).mapToObj(names::id)).contains(Wire.id(file));
    for (FileState state : List.of(stateOf(file), stateOf(directory))) {
      assertThat(List.of(state.getMtime(), state.getCtime())).containsOnly(LOGGED_AT);
    }
    assertThat(ok(Request.newBuilder().setReserveIds(NONE)).getFirstId().getInode())
        .isGreaterThanOrEqualTo(firstId.getInode() + Wire.RESERVED_IDS);
  }

  @Test
  void aRefusalStopsTheBatchAndIsGivenAgainUntilTheNodeHasHeardIt() {
    logMake("first");
    logMake("taken");
    logMake("last");
    sh("touch top/taken");

    for (int tries = 0; tries < 2; tries++) {
      Applied result = send();
      assertThat(List.of(result.getThrough(), (long) result.getRefusal()))
          .containsExactly(1L, (long) Errno.EEXIST);
      assertThat(sh("ls top | xargs")).isEqualTo("first taken");
    }
    log.remove(1);
    assertThat(send().getThrough()).isEqualTo(3);
  }

  @Test
  void aLateChangeSparesAFileThatTheNodeNeverSaw() {
    FileRef gone = logMake("gone");
    FileRef moved = logMake("moved");
    send();
    sh("rm top/gone; echo theirs > top/gone; echo theirs > top/target");

    log(in(directory, "gone").setRemove(false), gone);
    logRename(moved, "moved", "target");

    assertThat(send().getRefusal()).isEqualTo(Errno.EEXIST);
    assertThat(sh("cat top/gone top/target top/moved | xargs")).isEqualTo("theirs theirs");
  }

  @Test
  void anotherNodesLookWaitsForTheWriteToken() {
    node.answersRecalls = false;
    RawNode other = join(hello(2));
    long lookup = other.start(in(directory, "f").setLookup(NONE));
    Recall recall = node.next(ServerMessage::hasRecall).getRecall();

    FileRef file = logMake("f");
    send();
    node.answersRecalls = true;
    node.send(NodeMessage.newBuilder().setAck(RecallAck.newBuilder().setId(recall.getId())));

    assertThat(other.replyTo(lookup).getSubject().getState().getFile()).isEqualTo(file);
  }

  @Test
  void aDirectoryWithADefaultAclIsNotDelegated() {
    sh("setfacl -d -m u:5:r top");
    Make.Builder make = Make.newBuilder().setMode(FileMode.S_IFDIR | 0755).setDelegate(true);

    assertThat(ok(in(directory, "d").setMake(make)).getSubject().getDelegated()).isFalse();
  }

  private FileRef logMake(String name) {
    FileRef id = firstId.toBuilder().setInode(firstId.getInode() + log.size()).build();
    log(in(directory, name).setMake(Make.newBuilder().setMode(FileMode.S_IFREG | 0644)), id);
    return id;
  }

  private void logRename(FileRef file, String name, String newName) {
    log(
        in(directory, name)
            .setRename(
                Rename.newBuilder()
                    .setNewParent(directory)
                    .setNewName(ByteString.copyFromUtf8(newName))),
        file);
  }

  private void log(Request.Builder request, FileRef subject) {
    log.add(
        Change.newBuilder()
            .setNumber(log.size() + 1)
            .setRequest(request)
            .setSubject(subject)
            .setTime(LOGGED_AT)
            .build());
  }

  private Applied send() {
    return ok(Request.newBuilder().setChanges(Changes.newBuilder().addAllChanges(log)))
        .getApplied();
  }
}
