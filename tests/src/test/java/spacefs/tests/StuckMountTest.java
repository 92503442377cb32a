package spacefs.tests;

import java.time.Duration;
import org.junit.jupiter.api.Test;
import spacefs.cluster.Cluster;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;

/** No kill leaves a mount that cannot be freed. */
class StuckMountTest {
  /**
   * {@code jam DIR} leaves a thread of node A's daemon waiting in the kernel. A program's mkdir
   * holds the directory's lock while the server waits for node B, which is stopped, and then the
   * daemon has to invalidate a name in that directory. {@code freed} waits for the program and the
   * daemon.
   */
  private static final String STEPS =
      """
      jam() {
        soon stat "$A/$1/old" > /dev/null
        mkdir "$A/$1/new" 2> /dev/null & program=$!
        soon test -d "$EXPORT/$1/new"
        rm "$EXPORT/$1/old"
        soon jammed
      }
      jammed() { grep -qs fuse_reverse_inval /proc/"$daemon"/task/*/wchan; }
      ended() { ! grep -qs '^State:.[^Z]' /proc/"$1"/task/*/status; }
      freed() { soon ended "$program"; soon ended "$daemon"; }
      watchdog() { grep -lsz "^THREAD=/proc/$daemon/" /proc/[0-9]*/environ | cut -d/ -f3 || true; }
      """;

  @Test
  void aDaemonThatIsKilledInsideTheKernelOrFrozenLetsGoOfItsMount() {
    try (Cluster cluster = new Cluster()) {
      new Shell()
          .with("EXPORT", cluster.export())
          .bash("cd \"$EXPORT\"; mkdir first second; touch first/old second/old");
      cluster.serve("--lease", "120s");
      NodeProcess a = cluster.mount("a");
      NodeProcess b = cluster.mount("b");
      new Shell()
          .within(Duration.ofMinutes(2))
          .with("SPACEFS", Spacefs.LAUNCHER)
          .with("EXPORT", cluster.export())
          .with("SERVER", cluster.address())
          .with("KEY", cluster.key())
          .with("A", a.mountPoint())
          .with("A_STATE", a.stateDir())
          .with("A_PID", a.daemon().pid())
          .with("B", b.mountPoint())
          .with("B_PID", b.daemon().pid())
          .bash(
              Scripts.HELPERS
                  + STEPS
                  + """
                  ls "$B/first" "$B/second"; kill -STOP "$B_PID"

                  # With the watchdog killed too, the next mount frees it.
                  daemon=$A_PID; jam first
                  kill -9 $(watchdog) "$daemon"
                  "$SPACEFS" mount "$SERVER" "$A" --key "$KEY" --state-dir "$A_STATE"
                  freed

                  # Otherwise nobody has to do anything.
                  daemon=$("$SPACEFS" status "$A" --json | grep -Po '"pid": *\\K[0-9]+'); jam second
                  guard=$(watchdog); test -n "$guard"
                  kill -9 "$daemon"
                  freed; soon ended "$guard"

                  ls "$B/first/unknown" 2> /dev/null & program=$!
                  "$SPACEFS" umount --force "$B"
                  soon ended "$program"; untrue grep -F " $B " /proc/self/mountinfo
                  """);
    }
  }
}
