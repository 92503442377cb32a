package spacefs.server;

import static org.assertj.core.api.Assertions.assertThat;

import java.time.Duration;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.Goodbye;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.RecallAck;
import spacefs.rpc.proto.Renew;
import spacefs.rpc.proto.ServerMessage;

@Tag("mounts")
class ServerWarningsTest extends ServedExport {
  @Test
  void aNodeThatRenewsItsLeaseButIgnoresARecallIsNamed() {
    sh("touch f");
    node.send(NodeMessage.newBuilder().setGoodbye(Goodbye.getDefaultInstance()));
    eventually("the node leaves", () -> server.nodes().isEmpty());
    stop();
    lease = Duration.ofSeconds(3);
    serve();
    FileRef file = lookup("f").getFile();
    node.answersRecalls = false;
    sh("chmod 600 f");
    long recall = node.next(ServerMessage::hasRecall).getRecall().getId();

    eventually("a warning comes", () -> renew() > 0);
    assertThat(server.warnings())
        .singleElement()
        .asString()
        .contains("Node node1 ", "inode " + file.getInode(), "evict-node");
    node.send(NodeMessage.newBuilder().setAck(RecallAck.newBuilder().setId(recall)));
    eventually("the warning goes", () -> renew() == 0);
  }

  @Test
  void aFilesystemOnWhichInotifyIsBlindIsNamedWhileItIsMounted() {
    // Its daemon is gone at once, which does not matter: the server must not enter it.
    sh(
        """
        mkdir remote; exec 3<> /dev/fuse
        mount -ci -t fuse.sshfs -o fd=3,rootmode=40000,user_id=0,group_id=0 none "$PWD/remote"
        """);
    eventually("a warning comes", () -> renew() > 0);
    assertThat(server.warnings()).singleElement().asString().contains("fuse.sshfs", "refresh");

    sh("umount -ci \"$PWD/remote\"");
    eventually("the warning goes", () -> renew() == 0);
  }

  /** Returns how many warnings came with the renewal. */
  private int renew() {
    node.send(NodeMessage.newBuilder().setRenew(Renew.getDefaultInstance()));
    return node.next(ServerMessage::hasRenewed).getRenewed().getWarningsCount();
  }
}
