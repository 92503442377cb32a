package spacefs.server;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import spacefs.core.FileMode;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.Make;

/** A disk call that hangs in one directory holds up no other. */
@Tag("mounts")
class SlowDirectoryTest extends ServedExport {
  private static final Make.Builder FILE = Make.newBuilder().setMode(FileMode.S_IFREG | 0644);

  @Test
  void callsElsewhereGoOnAndThoseThereKeepTheirOrder() {
    sh("truncate -s 16M ../image; mkfs.ext4 -q ../image; mkdir slow; mount -o loop ../image slow");
    FileRef slow = lookup("slow").getFile();
    long last = 0;
    // The thaw does not depend on this process, so no failure leaves the filesystem frozen.
    sh(
        "fsfreeze -f slow; (timeout 40 sh -c 'until test -e ../thaw; do sleep 0.05; done' || true; fsfreeze -u slow) > /dev/null 2>&1 &");
    try {
      for (int index = 0; index < 100; index++) { // More than the server has threads.
        node.start(in(slow, "f" + index).setMake(FILE));
        last = node.start(in(slow, "f" + index).setRemove(false));
      }

      make(root, "quick", FILE);

      assertThat(lookup("quick").getLinks()).isOne();
      assertThat(sh("ls slow")).as("still frozen").isEqualTo("lost+found");
    } finally {
      sh("touch ../thaw");
    }
    assertThat(
            node.next(message -> message.hasReply()).getReply().getSubject().getState().getLinks())
        .as("the first make")
        .isOne();
    assertThat(node.replyTo(last).getErrno()).isZero();
    assertThat(sh("ls slow")).isEqualTo("lost+found");
  }
}
