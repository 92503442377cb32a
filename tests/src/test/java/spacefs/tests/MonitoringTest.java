package spacefs.tests;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import spacefs.cluster.Cluster;
import spacefs.cluster.Host;
import spacefs.cluster.Network;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;

/** The server's web routes, as a browser and Prometheus see them, on a network of their own. */
class MonitoringTest {
  private static final String NODE_NAME = "<img src=x>\"\\&amp;";

  @Test
  void thePageAndTheMetricsShowTheClusterAndKeepNamesAsText() {
    try (Network network = new Network();
        Cluster cluster = new Cluster()) {
      Host host = network.addHost();
      Path export = cluster.sandbox().directory("<script>alert(1)<b>");
      new Shell().with("EXPORT", export).bash("head -c 4M /dev/urandom > \"$EXPORT/f\"");
      cluster.serve(host, export, "--lease", "9s");
      Host renamed =
          new Host(
              host.address(),
              host.command(
                  List.of(
                      "unshare",
                      "--uts",
                      "sh",
                      "-c",
                      "printf %s \"$0\" > /proc/sys/kernel/hostname; exec \"$@\"",
                      NODE_NAME)));
      cluster.mount(host, "a");
      cluster.mount(renamed, "b", Cluster.PATIENT);
      Shell shell =
          new Shell()
              .with("TOP", cluster.sandbox().path(""))
              .with("EXPORT", cluster.export())
              .with("REPO", Spacefs.LAUNCHER.resolveSibling("..").normalize());
      String page =
          shell.run(
              host.command(
                  List.of(
                      "bash",
                      "-euo",
                      "pipefail",
                      "-c",
                      Scripts.HELPERS
                          + """
          cd "$TOP"; at=http://127.0.0.1:7080; get() { curl -s --noproxy '*' "$@"; }; code() { get -o /dev/null -w '%{http_code}' "$@"; }
          cmp "$EXPORT/f" a/f; cmp "$EXPORT/f" b/f
          reported() { get $at/metrics > metrics; same "$(grep -cE '^spacefs_node_read_(peer|server)_bytes_total.* 4194304$' metrics)" 2; }
          soon reported
          PATH=$PATH:$REPO/target/tools promtool check metrics < metrics >&2; untrue grep untyped metrics
          for name in $(grep -o 'spacefs_[a-z_]*' "$REPO"/packaging/src/root/share/spacefs/grafana-dashboard.json); do
            same "$name $(grep -c "^# TYPE $name " metrics)" "$name 1"
          done
          same "$(get $at/health) $(code $at/nothing) $(code -X POST $at/) $(code -H 'Host: elsewhere' $at/)" 'ok 404 405 403'
          same "$(ss -Hltn 'sport = 7080' | grep -c '127.0.0.1')" 1
          HOME=$TOP chromium --headless --no-sandbox --no-proxy-server --disable-gpu --virtual-time-budget=1000 --dump-dom $at/
          mv "$EXPORT" moved; unhealthy() { same "$(code $at/health)" 503; }; soon unhealthy
          """)));
      assertThat(page)
          .contains(
              "&lt;img src=x&gt;\"\\&amp;amp;",
              "&lt;script&gt;alert(1)&lt;b&gt;",
              "2 of 2 nodes reachable",
              "4.0 MiB of 8.0 MiB")
          .doesNotContain("<img", "<b>");
    }
  }
}
