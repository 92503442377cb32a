package spacefs.server;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.ByteString;
import java.io.IOException;
import java.nio.file.Files;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import spacefs.core.BlockKey;
import spacefs.core.BlockVersions;
import spacefs.core.Errno;
import spacefs.rpc.proto.Destage;
import spacefs.rpc.proto.Extent;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.FileWork;
import spacefs.rpc.proto.Make;
import spacefs.rpc.proto.Recall;

/** Changes made in the export reach the nodes, by whichever route they are made. */
@Tag("mounts")
class DirectEditsTest extends ServedExport {
  private int barriers;

  @Test
  void aSecondStoreToAMappedPageShowsWhenTheWriterCloses() throws IOException {
    sh("printf 00 > f");
    Process writer =
        python(
            """
            import mmap, os
            page = mmap.mmap(os.open('f', os.O_RDWR), 2)
            page[0] = 1
            print(flush=True); input()
            page[1] = 2
            """);
    FileState between = lookup("f");
    resume(writer);

    awaitNewFirstBlock(between);
  }

  @Test
  void aWriteShowsWhenItEndsThoughItSetTheTimesAsItBegan() throws IOException {
    // The write stalls on its second page, which is mapped from a userfaultfd that nobody serves.
    sh("truncate -s 8192 f");
    lookup("f");
    Process writer =
        python(
            """
            import ctypes, fcntl, mmap, os, struct, threading, time
            faults = ctypes.CDLL(None).syscall(323, 0)
            fcntl.ioctl(faults, 0xc018aa3f, struct.pack('3Q', 0xaa, 0, 0))
            data = mmap.mmap(-1, 8192, mmap.MAP_PRIVATE)
            data[0] = 1
            second = ctypes.addressof(ctypes.c_char.from_buffer(data)) + 4096
            fcntl.ioctl(faults, 0xc020aa00, struct.pack('4Q', second, 4096, 1, 0))
            threading.Thread(target=os.write, args=(os.open('f', os.O_WRONLY), data)).start()
            os.read(faults, 32); time.sleep(0.05)
            print(flush=True); input()
            os.close(faults); input()
            """);
    try {
      FileState amid = lookup("f");
      writer.outputWriter().append('\n').flush();
      awaitNewFirstBlock(amid);
    } finally {
      writer.destroy();
    }
  }

  @Test
  void aWriteToOneBlockDuringTheDestageOfOthersShows() throws IOException {
    sh("truncate -s 8M f");
    FileRef file = lookup("f").getFile();
    Process writer =
        python(
            """
            import os
            fd = os.open('f', os.O_RDWR)
            print(flush=True)
            while os.pread(fd, 1, 1 << 20) != b'x': pass
            os.pwrite(fd, b'y', 0); input()
            """);
    try {
      FileState before = ok(writeToken(file)).getSubject().getState();
      Destage.Builder slow = Destage.newBuilder();
      for (int i = 0; i < 20_000; i++) {
        slow.addExtents(extent((1 << 20) + i));
      }
      assertThat(transfer(FileWork.newBuilder().setFile(file).setDestage(slow)).getErrno())
          .isZero();

      awaitNewFirstBlock(before);
    } finally {
      writer.destroy();
    }
  }

  @Test
  void theServersOwnWritesLeaveOtherBlocksTheirVersions() {
    sh("truncate -s 1M f");
    FileState before = lookup("f");
    awaitWatch("f");
    ok(writeToken(before.getFile()));
    for (int i = 0; i < 20; i++) {
      transfer(
          FileWork.newBuilder()
              .setFile(before.getFile())
              .setDestage(Destage.newBuilder().addExtents(extent(BlockKey.BLOCK_BYTES))));
    }
    awaitEvents();

    assertThat(firstBlock(stateOf(before.getFile()))).isEqualTo(firstBlock(before));
  }

  @ParameterizedTest
  @ValueSource(strings = {"ln d/f elsewhere/g; echo new > elsewhere/g", "chattr +i d/f"})
  void aChangeOfWhichTheDirectoryHearsNothingRecallsTheFile(String change) {
    sh("mkdir d elsewhere; echo old > d/f");
    FileRef file = lookup("d/f").getFile();
    awaitWatch("d/f");
    sh(change);

    awaitRecall(file, Recall::hasBlocks);
  }

  /** On tmpfs the server finds them by their NFS handles; ramfs has none, so there it searches. */
  @ParameterizedTest
  @ValueSource(strings = {"tmpfs", "ramfs"})
  void filesThatAreMovedToWhereNoNodeHasLookedStayUsable(String type) {
    sh("mkdir m; mount -t " + type + " none m; mkdir -p m/d m/far/away; touch m/f");
    FileRef file = lookup("m/f").getFile();
    FileRef directory = lookup("m/d").getFile();
    stop();
    sh("mv m/f m/d m/far/away");
    serve(file, directory);

    ok(writeToken(file));
    make(directory, "new", Make.newBuilder().setMode(0100644));
    assertThat(export.resolve("m/far/away/d/new")).exists();
  }

  @Test
  void aFileThatWasMovedOutOfTheExportIsNotFollowed() {
    sh("touch f");
    FileRef file = lookup("f").getFile();
    stop();
    sh("mv f ../f");
    serve(file);

    assertThat(node.call(writeToken(file)).getErrno()).isEqualTo(Errno.ESTALE);
  }

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void aDeletedFileIsAnnouncedAndGivesItsRoomBack(boolean serverHasItOpen) throws IOException {
    sh("mkdir m; mount -t tmpfs none m; head -c 1M /dev/zero > m/f");
    FileRef file = lookup("m/f").getFile();
    if (!serverHasItOpen) {
      awaitWatch("m/f");
      eventually("the server closes it", () -> !isOpen("m/f"));
    }
    Files.delete(export.resolve("m/f"));
    awaitRecall(file, Recall::getUnlinked);
    release(file);

    eventually("the room is back", () -> sh("df --output=used m").endsWith(" 0"));
  }

  @Test
  void aDirectorysWatchEndsWithTheLastFileThatANodeKnowsInIt() {
    sh("mkdir d; touch d/f");
    FileRef directory = lookup("d").getFile();
    FileRef file = lookup("d/f").getFile();
    awaitWatch("d/f");
    release(directory);
    awaitEvents();
    assertThat(isWatched("d")).isTrue();

    release(file);
    eventually("both watches end", () -> !isWatched("d") && !isWatched("d/f"));
  }

  /** Starts a program in the export, and waits for its first line. */
  private Process python(String program) throws IOException {
    Process process =
        new ProcessBuilder("timeout", "60", "python3", "-c", program)
            .directory(export.toFile())
            .redirectErrorStream(true)
            .start();
    assertThat(process.inputReader().readLine()).isEmpty();
    return process;
  }

  private static void resume(Process process) throws IOException {
    process.outputWriter().append('\n').flush();
    assertThat(process.onExit().join().exitValue()).isZero();
  }

  /** Returns when the server has handled the events of all that has happened so far. */
  private void awaitEvents() {
    ok(in(root, "barrier").setLookup(NONE));
    for (int round = 0; round < 2; round++) {
      ByteString name = ByteString.copyFromUtf8("barrier" + ++barriers);
      sh("mkdir " + name.toStringUtf8());
      awaitRecall(root, recall -> recall.getNamesList().contains(name));
    }
  }

  private void awaitWatch(String path) {
    eventually(path + " is watched", () -> isWatched(path));
  }

  private boolean isWatched(String path) {
    return sh("""
            inode=$(printf %%x "$(stat -c %%i %s)")
            cat /proc/%d/fdinfo/* 2>/dev/null | grep -c "^inotify .* ino:$inode " || true
            """
            .formatted(path, ProcessHandle.current().pid()))
        .equals("1");
  }

  private boolean isOpen(String path) {
    return sh("ls -l /proc/%d/fd || true".formatted(ProcessHandle.current().pid()))
        .contains(export.resolve(path).toString());
  }

  private void awaitNewFirstBlock(FileState before) {
    eventually(
        "the first block gets a new version",
        () -> firstBlock(stateOf(before.getFile())) != firstBlock(before));
  }

  private static long firstBlock(FileState state) {
    return BlockVersions.decode(state.getVersionsList()).versionOf(0);
  }

  private static Extent.Builder extent(long offset) {
    return Extent.newBuilder().setOffset(offset).setData(ByteString.copyFromUtf8("x"));
  }
}
