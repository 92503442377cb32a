package spacefs.tests;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import spacefs.cluster.Cluster;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Sandbox;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;
import spacefs.fuse.MountTable;

/** A mount's daemon from start to end, as its user meets it. */
class DaemonTest {
  private final Cluster cluster = new Cluster();
  private final Sandbox sandbox = cluster.sandbox();

  @AfterEach
  void stop() {
    cluster.close();
  }

  private void bash(String script) {
    new Shell()
        .with("S", Spacefs.LAUNCHER)
        .with("TOP", sandbox.path(""))
        .with("XDG_STATE_HOME", sandbox.path("state"))
        .with("LC_ALL", "C")
        .bash(
            Scripts.HELPERS
                + "cd \"$TOP\"; pid() { \"$S\" status \"$1\" --json | sed -n 's/.*\"pid\": \\([0-9]*\\).*/\\1/p'; }; "
                + script);
  }

  @Test
  void aKilledDaemonsMountPointIsClearedAndItsLogReplayed() {
    bash(
        """
        source=$(printf './d\\303\\251j\\303\\240, vu'); at=$(printf 'mount \\342\\230\\203'); mkdir "$source" "$at"
        "$S" mount "$source" "$at"
        head -c 5M /dev/urandom > expected; daemon=$(pid "$at")
        cp expected "$at/f"; kill -KILL "$daemon"; soon refused 'not connected' ls "$at"
        refused 'is not running' "$S" status "$at"
        "$S" mount "$source" "$at" --binding jnr-fuse
        cmp expected "$at/f"
        "$S" umount "$at"
        cmp expected "$source/f"; same "$(ls -A "$source" "$at" | grep -c '^f$')" 1
        same "$("$S" recover "$at")" 'No writes are kept.'
        """);
  }

  @Test
  void aKilledDaemonsLogIsNeitherLeftBehindNorLaidOverALaterEdit() {
    bash(
        """
        mkdir dir other at; "$S" mount ./dir at
        python3 -c 'if 1:
            import os, resource, sys
            # Writes beyond this limit stay in the log, however late the kill comes.
            resource.prlimit(int(sys.argv[1]), resource.RLIMIT_FSIZE, (1 << 30, 1 << 30))
            for name in "edited", "untouched":
                with open("at/" + name, "w") as f: f.seek(2 << 30); f.write("logged")
            os.kill(int(sys.argv[1]), 9)' "$(pid at)"
        soon refused 'not connected' ls at; says() { "${@:2}" 2>&1 | cat > said || true; grep -q -- "$1" said; }
        refused 'had died' "$S" umount at; untrue mountpoint -q at
        soon says 'still holds writes' "$S" recover at
        says 'left writes' "$S" mount ./other at; untrue mountpoint -q at
        echo later > dir/edited; "$S" mount ./dir at
        same "$(tail -c 6 at/untouched)" logged; same $(stat -c %s at/edited) 6; holds at/edited later; says edited "$S" recover at
        """);
  }

  @Test
  void aBindMountComesOffByItselfAndNoWriteIsLostToASignal() {
    cluster.serve();
    NodeProcess node = cluster.mount("node");
    bash(
        """
        mkdir bind; mount --bind node bind; "$S" umount bind; untrue mountpoint -q bind; mountpoint -q node
        python3 -c 'if 1:
            import os, sys, time
            out, count = os.open("node/f", os.O_WRONLY | os.O_CREAT), 0
            os.kill(int(sys.argv[1]), 15)
            try:
                while True: count += os.write(out, b"x"); time.sleep(0.001)
            except OSError: print(count)' "$(pid node)" > count
        """);
    assertThat(node.daemon().awaitExit()).isZero();
    bash("same $(stat -c %s export/f) $(cat count)");
  }

  @Test
  void aSignalOrAPlainUnmountDrainsTheLog() {
    cluster.serve();
    NodeProcess node = cluster.mount("node");
    bash("head -c 20M /dev/urandom > expected; cp expected node/f");
    assertThat(node.daemon().terminate()).isZero();
    assertThat(MountTable.at(node.mountPoint())).isEmpty();
    bash("cmp expected export/f");
    node.restart();
    bash("cp expected node/g; umount node");
    assertThat(node.daemon().awaitExit()).isZero();
    bash("cmp expected export/g");
  }

  @Test
  void aForcedUnmountNeedsNoServerAndLosesNothing() {
    cluster.serve();
    NodeProcess node = cluster.mount("node");
    new Shell()
        .with("AT", node.mountPoint())
        .with("SERVER", cluster.server().pid())
        .bash("exec 3> \"$AT/f\"; echo one >&3; kill -STOP $SERVER; echo two >&3");
    Spacefs.run("umount", "--force", node.mountPoint());
    assertThat(node.daemon().awaitExit()).isZero();
    cluster.server().signal("CONT");
    node.restart();
    node.unmount();
    assertThat(cluster.export().resolve("f")).hasContent("one\ntwo\n");
  }

  @Test
  void writesThatLostToAnotherNodeCanBeRecovered() {
    cluster.serve("--lease", "2s");
    NodeProcess loser = cluster.mount("loser");
    NodeProcess winner = cluster.mount("winner");
    new Shell()
        .with("AT", loser.mountPoint())
        .with("SERVER", cluster.server().pid())
        .bash(
            "exec 3> \"$AT/f\"; echo o >&3; sync \"$AT/f\"; echo u >&3; kill -STOP $SERVER; echo rs >&3");
    loser.daemon().kill();
    // Killed, so that it never acts on a destage that had reached its socket.
    cluster.restartServer();
    bash("echo theirs > winner/f");
    winner.sync();
    loser.restart();
    bash(
        """
        kept() { id=$("$S" recover loser --json | sed -n 's/.*"id": "\\(.*\\)".*/\\1/p'); test -n "$id"; }
        soon kept; refused 'spacefs recover' "$S" status loser; holds loser/f theirs
        "$S" recover loser.state --save "$id" --to mine; same "$(tail -n 1 mine)" rs
        "$S" recover loser --discard "$id"; untrue kept
        """);
  }

  @Test
  void aFullExportKeepsTheWritesAndSaysWhy() {
    bash("mount -t tmpfs -o size=16M small export");
    cluster.serve();
    NodeProcess node = cluster.mount("node");
    // The export fills up after the node has been told of its room.
    bash(
        "SERVER="
            + cluster.server().pid()
            + "; "
            + """
        head -c 13M /dev/urandom > expected; exec 3> node/f; kill -STOP $SERVER
        dd if=expected bs=13M status=none >&3; exec 3>&-; head -c 10M /dev/zero > export/ballast; kill -CONT $SERVER
        full() { if "$@" > said 2>&1 || ! grep -qi 'no space' said; then echo "$*: $(cat said)" >&2; false; fi; }
        full sync node/f; full "$S" sync node; full "$S" status node
        full dd if=expected of=node/f bs=1 count=1 conv=notrunc
        full "$S" umount node
        cmp expected node/f
        rm export/ballast
        soon "$S" sync node; cmp expected export/f
        """);
    assertThat(node.status().getAsJsonArray("errors")).isEmpty();
  }

  /**
   * In a mount namespace of its own, where /dev/fuse is open to all, as it is on a usual machine.
   */
  @Test
  void anOrdinaryUserMountsFromAPathWithSpacesAndOthersCannotDisturbIt() {
    bash(
        """
        mkdir -p 'an install/cli/target' dev 'a home'/{data,mnt}; chown -R 65534 'a home'
        built=$(dirname "$S")/..
        cp -a "$built/bin" 'an install'; cp -a "$built"/cli/target/{spacefs.jar,lib,native} 'an install/cli/target'
        chmod -R a+rX 'an install'
        session() {
          # These copies would keep the mounts of other tests from ending.
          umount -a -cil -t fuse.spacefs
          mount -t tmpfs none dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
          unset XDG_STATE_HOME; export HOME="$TOP/a home"; S="$TOP/an install/bin/spacefs"; cd "$HOME"
          trap 'umount -cfl mnt 2>/dev/null || true' EXIT
          as 65534:65534 "$S" mount ./data mnt
          as 65534:65534 sh -c 'echo mine > mnt/f; chmod 4755 mnt/f'; refused 'Permission denied' as 4321:4321 cat mnt/f
          as 4321:4321 "$S" status mnt | grep -q connected
          { as 4321:4321 "$S" umount mnt 2>&1 || true; } | grep -q 'Only root and the user'
          refused 'Only root and the user' as 4321:4321 "$S" recover mnt
          as 65534:65534 "$S" umount mnt
          same "$(stat -c '%u %a' data/f) $(cat data/f)" '65534 4755 mine'
        }
        export -f session as refused same
        unshare --mount bash -eu -o pipefail -c session
        """);
  }
}
