package spacefs.server;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.hash.Hashing;
import com.google.protobuf.ByteString;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import spacefs.core.Errno;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.Rename;

/**
 * The server finds files again in exports with many hard links, deep trees and other filesystems.
 * After a restart it has nothing open, and does not search for a file that no node claims, so only
 * the recorded names can lead to one.
 */
@Tag("mounts")
class ExportShapesTest extends ServedExport {
  @Test
  void anyOneOfManyNamesIsEnough() {
    sh("touch f");
    FileRef file = lookup("f").getFile();
    for (int i = 0; i < 40; i++) {
      ok(in(root, "link" + i).setLink(file));
    }
    stop();
    sh("find . -type f ! -name link15 -delete");
    serve();

    assertThat(stateOf(file).getLinks()).isEqualTo(1);
  }

  @Test
  void failedRenamesDoNotCostAFileItsName() {
    sh("touch f; mkdir fixed; chattr +i fixed");
    FileRef file = lookup("f").getFile();
    Rename.Builder rename = Rename.newBuilder().setNewParent(lookup("fixed").getFile());
    for (int i = 0; i < 16; i++) {
      rename.setNewName(ByteString.copyFromUtf8("name" + i));
      assertThat(node.call(in(root, "f").setRename(rename)).getErrno()).isEqualTo(Errno.EPERM);
    }
    stop();
    serve();

    assertThat(stateOf(file).getLinks()).isEqualTo(1);
  }

  @Test
  void namesThatDirectRenamesLeftBehindDoNotPushOutATrueOne() {
    sh("touch kept; ln kept name0");
    FileRef file = lookup("kept").getFile();
    for (int i = 1; i <= 20; i++) {
      sh("mv name%d name%d".formatted(i - 1, i));
      lookup("name" + i);
    }
    stop();
    sh("rm name*");
    serve();

    assertThat(stateOf(file).getLinks()).isEqualTo(1);
  }

  @Test
  void aTreeMayBeThousandsOfLevelsDeep() {
    int depth = 2500;
    sh(
        """
        mkdir m; mount -t tmpfs none m; cd m
        python3 -c "import os
        for _ in range(%d): os.mkdir('d'); os.chdir('d')"
        """
            .formatted(depth));
    FileRef bottom = lookup("m" + "/d".repeat(depth)).getFile();
    stop();
    serve();

    assertThat(stateOf(bottom).getFile()).isEqualTo(bottom);
  }

  @Test
  void idsOutlastAChangeOfDeviceNumbers() {
    sh(
        """
        for disk in a b; do
          truncate -s 4M ../$disk.img; mkfs.ext4 -q ../$disk.img; mkdir $disk
        done
        mount ../a.img a; touch a/f
        """);
    FileRef file = lookup("a/f").getFile();
    // As releases that stored no tags made it, since their nodes' logs hold such ids.
    long device = Long.parseLong(sh("echo $(($(stat -c '%Ld << 32 | %Hd' a/f)))"));
    long tag = Hashing.murmur3_32_fixed().hashLong(device).asInt() | 1;
    assertThat(file.getInode()).isEqualTo(Long.parseLong(sh("stat -c %i a/f")) ^ (tag << 44));
    FileRef top = lookup("a").getFile();
    stop();
    sh(
        """
        old=$(findmnt -no SOURCE a); new=$(losetup -f --show ../a.img)
        exec 3< $old; umount a; mount $new a; losetup -d $new; exec 3<&-
        mount ../b.img b
        """);
    serve();

    assertThat(lookup("b").getFile()).isNotEqualTo(top);
    assertThat(stateOf(file).getFile()).isEqualTo(file);
  }

  @Test
  void mountsComeAndGoWhileTheExportIsServed() {
    sh("mkdir d");
    FileRef covered = lookup("d").getFile();
    ByteString name = ByteString.copyFromUtf8("d");

    sh("mount -t tmpfs none d; touch d/f");
    awaitRecall(root, recall -> recall.getNamesList().contains(name));
    FileRef file = lookup("d/f").getFile();
    ok(writeToken(file));

    sh("mount -o remount,ro d");
    awaitRecall(file, Recall::hasBlocks);
    assertThat(node.call(writeToken(file)).getErrno()).isEqualTo(Errno.EROFS);

    eventually("umount succeeds", () -> sh("umount -q d || echo busy").isEmpty());
    awaitRecall(root, recall -> recall.getNamesList().contains(name));
    assertThat(lookup("d").getFile()).isEqualTo(covered);
  }
}
