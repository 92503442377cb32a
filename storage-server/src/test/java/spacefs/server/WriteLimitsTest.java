package spacefs.server;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.ByteString;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import spacefs.core.Errno;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.FileWork;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.WriteThrough;

/** A node learns what the export would refuse before it acknowledges a write. */
@Tag("mounts")
class WriteLimitsTest extends ServedExport {
  private static final int MIB = 1 << 20;

  @Test
  void protectedFilesGetNoWriteTokenButAnAppendOnlyOneTakesAppends() {
    sh("printf old | tee fixed log; chattr +i fixed; chattr +a log");
    FileState fixed = lookup("fixed");
    FileState log = lookup("log");

    assertThat(fixed.getImmutable()).isTrue();
    assertThat(log.getAppendOnly()).isTrue();
    assertThat(node.call(writeToken(fixed.getFile())).getErrno()).isEqualTo(Errno.EPERM);
    assertThat(node.call(writeToken(log.getFile())).getErrno()).isEqualTo(Errno.EPERM);
    assertThat(node.call(write(log.getFile(), text("x"))).getErrno()).isEqualTo(Errno.EPERM);
    assertThat(ok(write(log.getFile(), text("new").setAppend(true))).getWritten().getSize())
        .isEqualTo(6);
    assertThat(export.resolve("log")).hasContent("oldnew");
  }

  @Test
  void aReadOnlyMountOfAWritableFilesystemGetsNoWriteToken() {
    sh("mkdir ../outside ro; touch ../outside/a b; mount --bind -o ro ../outside ro");
    FileState readOnly = lookup("ro/a");

    assertThat(readOnly.getReadOnly()).isTrue();
    assertThat(node.call(writeToken(readOnly.getFile())).getErrno()).isEqualTo(Errno.EROFS);
    assertThat(lookup("b").getReadOnly()).isFalse();
  }

  @Test
  void roomIsSharedAmongTheNodesAndFollowsEveryWrite() {
    sh("mkdir small; mount -t tmpfs -o size=8M none small; touch small/f");
    join(hello(2));
    FileRef file = lookup("small/f").getFile();
    assertThat(stateOf(file).getRoomBytes()).isEqualTo(4 * MIB);

    WriteThrough.Builder twoMib =
        WriteThrough.newBuilder().setData(ByteString.copyFrom(new byte[2 * MIB]));
    assertThat(ok(write(file, twoMib)).getWritten().getRoomBytes()).isEqualTo(3 * MIB);

    sh("cat /dev/zero > small/filler || true");
    eventually("a full disk leaves no room", () -> stateOf(file).getRoomBytes() == 0);
  }

  @Test
  void theLargestSizeIsTheFilesystems() {
    sh(
        "truncate -s 8M ../image; mkfs.ext4 -qb 1024 ../image; mkdir d; mount ../image d; touch d/f");
    FileState file = lookup("d/f");
    ok(writeToken(file.getFile()));
    FileWork.Builder truncate = FileWork.newBuilder().setFile(file.getFile());

    assertThat(transfer(truncate.setTruncate(file.getMaxSizeBytes())).getErrno()).isZero();
    assertThat(transfer(truncate.setTruncate(file.getMaxSizeBytes() + 1)).getErrno())
        .isEqualTo(Errno.EFBIG);
  }

  @Test
  void aWriteDropsPrivilegesOnlyWhenAsked() {
    sh("touch f; chmod 6755 f");
    FileRef file = lookup("f").getFile();

    assertThat(ok(write(file, text("a"))).getWritten().getMode()).isEqualTo(0106755);
    assertThat(ok(write(file, text("b").setDropPrivileges(true))).getWritten().getMode())
        .isEqualTo(0100755);
  }

  private static WriteThrough.Builder text(String data) {
    return WriteThrough.newBuilder().setData(ByteString.copyFromUtf8(data));
  }

  private static Request.Builder write(FileRef file, WriteThrough.Builder write) {
    return on(file).setWriteThrough(write);
  }
}
