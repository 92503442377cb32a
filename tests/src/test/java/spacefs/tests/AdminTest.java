package spacefs.tests;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.Map;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import spacefs.cluster.Cluster;
import spacefs.cluster.Daemon;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Sandbox;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;

/** The administrator's commands, on a real cluster. */
class AdminTest {
  private final Cluster cluster = new Cluster();
  private final Sandbox sandbox = cluster.sandbox();

  @AfterEach
  void stop() {
    cluster.close();
  }

  private Shell shell() {
    return new Shell()
        .with("S", Spacefs.LAUNCHER)
        .with("TOP", sandbox.path(""))
        .with("SERVER", cluster.address());
  }

  private static String script(String text) {
    return Scripts.HELPERS
        + """
        cd "$TOP"; json() { python3 -c 'import json, sys; j = json.load(sys.stdin); print(eval(sys.argv[1]))' "$1"; }; \
        fails() { if "${@:2}" > said 2>&1 || ! grep -q "$1" said; then echo "$*: $(cat said)" >&2; false; fi; }; \
        """
        + text;
  }

  @Test
  void theClusterCanBeInspectedAndANodeEvicted() {
    shell().bash(script("head -c 4M /dev/urandom > export/f"));
    cluster.serve("--lease", "9s");
    cluster.mount("a");
    NodeProcess b = cluster.mount("b", Cluster.PATIENT);
    shell()
        .bash(
            script(
                """
        cmp export/f a/f; cmp export/f b/f
        fetched() { same "$("$S" nodes export --json | json '[sorted(n["figures"].get(f"read.{s}.bytes", 0) for n in j) for s in ("peer", "server")]')" '[[0, 4194304], [0, 4194304]]'; }
        soon fetched
        "$S" status a > said; grep -Eq '^Cluster .* 50% of it without the server' said
        same "$("$S" tokens a/f --json | json '[len(h["read"]) for h in j]')" '[1, 1]'
        echo private > a/g; chmod 600 a/g
        same "$("$S" tokens a/g --json | json '[h["write"][0]["start"] for h in j]')" '[0]'
        while [ ! -e enough ]; do echo more >> b/busy; sleep 0.05; done &
        writing() { same "$("$S" top b --count 1 --interval 500ms --json | json '[n["written"] > 0 for n in j]')" '[True, False]'; }
        soon writing; touch enough; wait

        # Unlike write, a store through a mapping raises no inotify event.
        python3 - <<'END'
        import mmap, os, subprocess
        with open('export/f', 'r+b') as f, mmap.mmap(f.fileno(), 0) as m:
            m[:5] = b'fresh'
            assert open('b/f', 'rb').read(5) != b'fresh'
            subprocess.run([os.environ['S'], 'refresh', 'a'], check=True)
            assert open('b/f', 'rb').read(5) == b'fresh'
        END

        "$S" doctor a --server "$SERVER" --key cluster.key > said; grep -q 'Reached 1 of 1' said
        "$S" keygen other.key; fails 'has another key' "$S" doctor --server "$SERVER" --key other.key

        id=$("$S" nodes b --json | json '[n["id"] for n in j if n["self"]][0]')
        fails 'Several nodes' "$S" evict-node "$(uname -n)" a
        mkdir install; cp -a "$(dirname "$S")" install; cp -a "$(dirname "$S")/../cli/target" install/libexec; chmod -R a+rX install
        fails 'Only root' as 4321:4321 install/bin/spacefs evict-node "$id" a
        fails 'Cannot read' as 4321:4321 install/bin/spacefs tokens a/g
        "$S" evict-node "$id" a; soon fails evicted "$S" status b
        echo after > a/f
        """));
    b.restart();
    shell()
        .bash(
            script(
                """
        holds b/f after
        "$S" evict-node "$("$S" nodes b --json | json '[n["id"] for n in j if n["self"]][0]')" export
        soon fails evicted "$S" doctor b --key cluster.key
        """));
  }

  @Test
  void theCacheShrinksAndGrowsWhileMountedAndKeepsItsPins() {
    cluster.serve();
    NodeProcess node = cluster.mount("a", "--cache-size", "160M");
    shell()
        .with("PID", node.daemon().pid())
        .bash(
            script(
                """
        head -c 120M /dev/urandom > export/f; head -c 8M /dev/urandom > export/pinned
        resident() { awk '$1 == "RssAnon:" { print int($2 / 1024) }' /proc/$PID/status; }
        "$S" warm a/f; "$S" pin a/pinned; fails 'unpin some' "$S" resize a 4M
        before=$(resident); "$S" resize a 16M; test $((before - $(resident))) -gt 64
        cmp export/pinned a/pinned; cmp export/f a/f
        """));
    assertThat(node.metric("cache.used.bytes")).isBetween(8L << 20, 16L << 20);
    shell().bash(script("\"$S\" resize a 200M; \"$S\" pin a/f"));
    assertThat(node.metric("cache.used.bytes")).isEqualTo(128L << 20);
  }

  @Test
  void severalServersShareAMountAndFailApart() {
    cluster.serve();
    String other = "127.0.0.1:" + Cluster.freePort();
    Daemon node =
        sandbox.start(
            "node",
            Spacefs.command(
                "mount",
                "one=" + cluster.address() + ",two=" + other,
                sandbox.directory("m"),
                "-f",
                "--key",
                cluster.key(),
                "--state-dir",
                cluster.stateDir("node")),
            Map.of());
    node.awaitOutput("Mounted ");
    shell()
        .bash(
            script(
                """
        same "$(ls m | xargs)" 'one two'; echo first > m/one/f; df m
        fails 'server of two' "$S" status m; fails 'Cannot reach' "$S" doctor m --key cluster.key
        """));
    Daemon second =
        sandbox.start(
            "second",
            Spacefs.command(
                "serve",
                sandbox.directory("export2"),
                "--listen",
                other,
                "--key",
                cluster.key(),
                "--state-dir",
                cluster.stateDir("second"),
                "--lease",
                "8s"),
            Map.of());
    second.awaitOutput("Serving ");
    shell()
        .with("SECOND", second.pid())
        .bash(
            script(
                """
        echo second > m/two/f; holds m/one/f first; refused 'not permitted' mkdir m/three
        python3 -c 'import os; os.rename("m/one/f", "m/two/g")' 2> said || true; grep -q 'cross-device' said
        refused cross-device ln m/one/f m/two/g
        head -c 3M /dev/urandom > expected; cp expected m/one/big; mv m/one/big m/two/
        "$S" sync m; cmp expected export2/big; "$S" warm m; "$S" status m
        same "$("$S" nodes m --json | json 'len(j)')" 1

        exec 3> m/two/late; echo o >&3; sync m/two/late; echo u >&3; kill -STOP $SECOND; echo rs >&3; exec 3>&-
        soon fails 'server of two' "$S" status m
        echo again > m/one/f; sync m/one/f; holds export/f again; same "$(ls m | xargs)" 'one two'
        "$S" umount --force m
        """));
    node.awaitExit();
    shell()
        .bash(
            script(
                """
        fails 'leaves out' "$S" mount "one=$SERVER" m --key cluster.key --state-dir node.state
        id=$("$S" recover node.state --salvage-log --json | json 'j[0]["id"]')
        "$S" recover node.state --save "$id" --to mine; same "$(tail -n 1 mine)" rs
        """));
  }
}
