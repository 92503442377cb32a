package spacefs.tests.faults;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.List;
import org.junit.jupiter.api.Test;
import spacefs.cluster.Cluster;
import spacefs.cluster.Host;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Shell;

/**
 * A log that is full, a log disk that is full, a disk that fails, and a server that cannot watch
 * its export.
 */
class ScarcityTest {
  @Test
  void aFullLogSlowsWritersAndAFullLogDiskIsBypassed() {
    try (Cluster cluster = new Cluster()) {
      Shell shell =
          new Shell()
              .with("STATE", cluster.sandbox().directory("a.state"))
              .with("EXPORT", cluster.export())
              .with("DATA", cluster.sandbox().path("data"));
      shell.bash(
          "mount -t tmpfs -o size=400m,mode=700 tmpfs $STATE; head -c 48M /dev/urandom > $DATA");
      cluster.serve();
      NodeProcess a = cluster.mount("a", "--log-size", "8M");
      shell.with("A", a.mountPoint()).bash("dd if=$DATA of=$A/big bs=1M status=none");

      assertThat(a.metric("log.used.bytes")).isLessThanOrEqualTo(9 << 20);
      assertThat(a.metric("write.logged.bytes")).isEqualTo(48 << 20);
      a.sync();

      shell.bash(
          """
          cat /dev/zero > $STATE/filler 2> /dev/null || true
          dd if=$DATA of=$A/through bs=1M count=8 conv=fsync status=none
          cmp $DATA $EXPORT/big; cmp -n 8M $DATA $EXPORT/through; cmp $EXPORT/through $A/through
          """);
      assertThat(a.metric("write.shared.bytes")).isEqualTo(8 << 20);
      assertThat(a.status().get("warnings").toString()).contains("nearly full");

      shell.bash(
          "rm $STATE/filler; sleep 0.1; echo logged > $A/again; sync $A/again; grep -q logged $EXPORT/again");
      assertThat(a.metric("write.shared.bytes")).isEqualTo(8 << 20);
    }
  }

  /** The write that the server refuses stands for a long destage: it is the oldest, and lasts. */
  @Test
  void aReaderWaitsOnlyForTheLoggedWritesUpToItsOwnPlace() {
    try (Cluster cluster = new Cluster()) {
      cluster.serve();
      new Shell()
          .with("A", cluster.mount("a").mountPoint())
          .with("B", cluster.mount("b").mountPoint())
          .with("SERVER", cluster.server().pid())
          .python(
              """
              import errno, os, resource
              resource.prlimit(int(os.environ['SERVER']), resource.RLIMIT_FSIZE, (1 << 30, 1 << 30))
              head = os.urandom(1 << 20)
              writer = os.open(os.environ['A'] + '/f', os.O_WRONLY | os.O_CREAT)
              os.pwrite(writer, b'end', 2 << 30); os.pwrite(writer, head, 0)
              reader = os.open(os.environ['B'] + '/f', os.O_RDWR)
              assert os.fstat(reader).st_size == (2 << 30) + 3
              assert os.pread(reader, 4096, 0) == head[:4096]
              try: os.pread(reader, 3, 2 << 30); assert False, 'the end was destaged'
              except OSError as e: assert e.errno == errno.EFBIG, e
              """);
    }
  }

  /** The export's disk is a sparse image, whose writes fail while there is no room under it. */
  @Test
  void everyNodeWhoseUnloggedWritesTheDiskHasDroppedHearsOfIt() {
    try (Cluster cluster = new Cluster()) {
      Shell shell =
          new Shell()
              .with("UNDER", cluster.sandbox().directory("under"))
              .with("EXPORT", cluster.export());
      shell.bash(
          """
          mount -t tmpfs -o size=16m tmpfs $UNDER; truncate -s 64M $UNDER/image
          mkfs.ext4 -q -O ^has_journal $UNDER/image; mount -o loop,errors=continue $UNDER/image $EXPORT
          head -c 8M /dev/zero > $EXPORT/f; sync $EXPORT/f; fallocate -d $UNDER/image
          """);
      cluster.serve();
      shell
          .with("A", cluster.mount("a", "-o", "cache=shared").mountPoint())
          .with("B", cluster.mount("b", "-o", "cache=shared").mountPoint())
          .bash(
              """
              cat /dev/zero > $UNDER/filler 2> /dev/null || true
              put() { dd if=/dev/urandom of=$1/f bs=1M seek=$2 count=1 conv=notrunc status=none; }
              put $A 2; put $B 4
              if sync $A/f; then exit 1; fi
              rm $UNDER/filler
              if sync $B/f; then exit 2; fi
              put $A 2; put $B 4; sync $A/f $B/f
              """);
    }
  }

  @Test
  void filesStayUsableWhileTheServersStateDiskIsFull() {
    try (Cluster cluster = new Cluster()) {
      Shell shell =
          new Shell()
              .with("STATE", cluster.sandbox().directory("server.state"))
              .with("EXPORT", cluster.export());
      shell.bash("mount -t tmpfs -o size=64m,mode=700 tmpfs $STATE");
      cluster.serve();
      shell.with("A", cluster.mount("a").mountPoint());
      // RocksDB has set room aside for its log, which only a hole gives back.
      shell.bash(
          """
          for log in $STATE/server/*.log; do fallocate -p -o $(stat -c %s $log) -l 64M $log; done
          cat /dev/zero > $STATE/filler 2> /dev/null || true
          # The server has descriptors for only the last 512 files.
          cd $A; seq 100 | xargs touch; exec 3> late; seq 101 700 | xargs touch
          echo kept >&3; sync late; grep -q kept $EXPORT/late
          """);

      assertThat(cluster.server().log()).contains("Cannot write to the state directory");
    }
  }

  @Test
  void directChangesStillArriveWhenWatchesRunOut() {
    try (Cluster cluster = new Cluster()) {
      // A user namespace has inotify limits of its own.
      Host scarce =
          new Host(
              "127.0.0.1",
              List.of(
                  "unshare",
                  "--user",
                  "--map-root-user",
                  "sh",
                  "-c",
                  "echo 1 > /proc/sys/user/max_inotify_watches; exec \"$@\"",
                  "sh"));
      cluster.serve(scarce, cluster.export(), "--lease", "6s");
      NodeProcess a = cluster.mount("a");
      new Shell()
          .with("A", a.mountPoint())
          .with("EXPORT", cluster.export())
          .bash(
              """
          mkdir $EXPORT/d; echo one > $EXPORT/d/f; : > $EXPORT/d/doomed
          until test -d $A/d; do sleep 0.05; done
          ls -l $A/d; grep -q one $A/d/f; test ! -e $A/d/new
          echo two > $EXPORT/d/f; : > $EXPORT/d/new; rm $EXPORT/d/doomed
          until grep -q two $A/d/f && test -e $A/d/new && test ! -e $A/d/doomed; do sleep 0.05; done
          """);

      Shell.await(
          "the node to say so",
          () -> a.status().get("warnings").toString().contains("max_user_watches"));
    }
  }

  @Test
  void directChangesStillArriveWhenEventsOverflow() {
    try (Cluster cluster = new Cluster()) {
      cluster.serve();
      NodeProcess a = cluster.mount("a");
      new Shell()
          .with("A", a.mountPoint())
          .with("EXPORT", cluster.export())
          .with("SERVER", cluster.server().pid())
          .bash(
              """
          echo one > $A/f; sync $A/f; grep -q one $A/f; test ! -e $A/new
          kill -STOP $SERVER
          python3 -c 'if 1:
              import os
              for i in range(int(open("/proc/sys/fs/inotify/max_queued_events").read())):
                  os.symlink("x", os.environ["EXPORT"] + "/noise"); os.unlink(os.environ["EXPORT"] + "/noise")'
          echo two > $EXPORT/f; : > $EXPORT/new
          kill -CONT $SERVER
          until grep -q two $A/f && test -e $A/new; do sleep 0.05; done
          """);

      assertThat(cluster.server().log()).contains("overflowed");
    }
  }
}
