package spacefs.tests.faults;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import spacefs.cluster.Cluster;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;

/** What users see when a node's log disk damages writes, or refuses them for a while. */
class LogDiskFaultsTest {
  private static Cluster cluster;
  private static NodeProcess a;

  @BeforeAll
  static void start() {
    cluster = new Cluster();
    cluster.serve();
    a = cluster.mount("a", "-o", "fsync=log");
    shell().bash("head -c 2M /dev/urandom > $DATA");
  }

  @AfterAll
  static void stop() {
    cluster.close();
  }

  /**
   * One bad byte is in a blob file, where only a destage finds it, and one in the write-ahead log.
   */
  @Test
  void damagedFilesAreKeptAndReportedAndTheOthersArrive() {
    // The server refuses writes past its limit on file sizes, which keeps them in the log.
    shell()
        .bash(
            """
            prlimit --pid $SERVER --fsize=1073741824:
            put() { dd if=$DATA of=$A/$1 bs=2M seek=512 conv=notrunc,fsync status=none; }
            flip() { python3 -c 'import sys; f = open(sys.argv[1], "r+b"); f.seek(1000000)
            b = f.read(1)[0]; f.seek(1000000); f.write(bytes([b ^ 1]))' $(ls -S $STATE/log/*.$1 | head -1); }
            put flushed; kill -9 $NODE
            declare -f put flip > $DATA.sh
            """);
    a.restart();
    shell().bash(". $DATA.sh; put hit; put spared; kill -9 $NODE; flip blob; flip log");
    a.restart();
    shell().bash("prlimit --pid $SERVER --fsize=unlimited:");
    Shell.await("the log to empty", () -> a.metric("log.used.bytes") == 0);

    assertThat(status()).contains("The log disk was damaged");
    shell()
        .bash(
            """
            if "$SPACEFS" sync $A 2> $DATA.said; then exit 1; fi; grep -q 'spacefs recover' $DATA.said
            "$SPACEFS" sync $A
            cmp -i 0:1G $DATA $EXPORT/spared; test ! -s $EXPORT/hit
            "$SPACEFS" recover $A > $DATA.said
            grep -q ' hit .* 1.8 MiB .*damaged' $DATA.said; grep -q ' flushed .*damaged' $DATA.said
            """);
  }

  /** RocksDB takes a limit on file sizes as it takes a quota or a failing disk: as fatal. */
  @Test
  void aLogThatFailedIsBypassedAndThenResumesWithoutARestart() {
    shell()
        .bash(
            """
            exec 3> $A/refused; echo before > $A/before; prlimit --pid $NODE --fsize=1000:
            if dd if=$DATA bs=1M status=none >&3; then exit 1; fi
            cp $DATA $A/bypassed; cmp $DATA $EXPORT/bypassed; grep -q before $A/before
            """);
    assertThat(status()).contains("The log takes no writes");

    shell().bash("prlimit --pid $NODE --fsize=unlimited:");
    Shell.await("the log to resume", () -> a.daemon().log().contains("takes writes again"));
    long logged = a.metric("write.logged.bytes");
    shell().bash("dd if=$DATA of=$A/after bs=1M status=none");
    a.sync();

    assertThat(a.metric("write.logged.bytes") - logged).isEqualTo(2 << 20);
    shell()
        .bash(
            "cmp $DATA $EXPORT/after; grep -q before $EXPORT/before; test ! -e $STATE/log/DAMAGE");
  }

  /** The command fails while there is an error to show. */
  private static String status() {
    return shell().bash("if \"$SPACEFS\" status $A; then exit 1; fi");
  }

  private static Shell shell() {
    return new Shell()
        .with("A", a.mountPoint())
        .with("STATE", a.stateDir())
        .with("NODE", a.daemon().pid())
        .with("SERVER", cluster.server().pid())
        .with("EXPORT", cluster.export())
        .with("DATA", cluster.sandbox().path("data"))
        .with("SPACEFS", Spacefs.LAUNCHER);
  }
}
