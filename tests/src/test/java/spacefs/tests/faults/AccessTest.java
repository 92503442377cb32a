package spacefs.tests.faults;

import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import spacefs.cluster.Cluster;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Shell;
import spacefs.cluster.Spacefs;
import spacefs.tests.Scripts;

/** Who gets what from an export. */
class AccessTest {

  private final Cluster cluster = new Cluster();

  @AfterEach
  void stop() {
    cluster.close();
  }

  @Test
  void aSquashedRootIsNobodyAndStateIsPrivate() {
    cluster.serve("--root-squash");
    shell()
        .bash(
            """
        cd "$EXPORT"; chmod 755 .; mkdir -m 1777 open; mkdir -m 700 closed
        echo kept > spared; echo secret > private; chmod 600 private; echo public > public; echo theirs > open/theirs; chown 1234 open/theirs
        """);
    NodeProcess a = cluster.mount("a", "--disk-cache", "16M");
    shell()
        .with("A", a.mountPoint())
        .bash(
            Scripts.HELPERS
                + """
        cd "$A"; grep -q public public; echo mine > open/mine; sync open/mine
        test "$(stat -c %u:%g "$EXPORT/open/mine")" = 65534:65534
        refused 'Permission denied' cat private; refused 'Permission denied' ls closed; refused 'Permission denied' touch new; refused 'Permission denied' rm -f public; refused 'not permitted' rm -f open/theirs
        refused 'Permission denied' tee -a public < /dev/null; refused 'Permission denied' truncate -s 0 public; refused 'not permitted' chmod 777 public
        refused 'not permitted' chown 0 open/mine; refused 'Permission denied' touch -d @1 public; refused 'not permitted' mknod open/disk b 8 0
        setpriv --reuid 1234 --regid 1234 --clear-groups sh -c 'echo more >> open/theirs; mkdir open/d'
        test "$(stat -c %u "$EXPORT/open/d")" = 1234
        for private in "$KEY" "$TOP"/{a,server}.state; do test "$(stat -c %a "$private" | cut -c2-)" = 00; done
        refused 'Permission denied' rm -f spared
        """);

    cluster.restartServer();
    shell()
        .with("A", a.mountPoint())
        .bash("mkdir \"$A/open/after\"; test $(stat -c %h \"$A/spared\") = 1");
  }

  @Test
  void aReadOnlyExportChangesForNobody() {
    shell().bash("echo fixed > \"$EXPORT/f\"");
    cluster.serve("--read-only");
    shell()
        .with("A", cluster.mount("a").mountPoint())
        .bash(
            Scripts.HELPERS
                + """
        grep -q fixed "$A/f"; refused Read-only rm "$A/f"; refused Read-only touch "$A/new"
        """);
  }

  @Test
  void theKeyRotatesUnderRunningProgramsAndTheOldOneThenGetsNothing() {
    cluster.serve();
    shell()
        .with("A", cluster.mount("a").mountPoint())
        .with("ADDRESS", cluster.address())
        .bash(
            Scripts.HELPERS
                + """
        cp -p "$KEY" "$TOP/old.key"; mkdir "$TOP/late"
        (n=0; until test -e "$TOP/done"; do echo $((++n)) >> "$A/count"; sync "$A/count"; sleep 0.05; done) & writer=$!
        for step in 1 2 3; do "$SPACEFS" keygen --rotate "$KEY"; sleep 1; done
        sleep 2; touch "$TOP/done"; wait $writer
        seq $(wc -l < "$A/count") | cmp - "$EXPORT/count"
        refused 'does not share this key' "$SPACEFS" mount "$ADDRESS" "$TOP/late" --key "$TOP/old.key" --state-dir "$TOP/late.state"
        """);
  }

  @Test
  void aLogIsNeverReplayedIntoAnotherExport() {
    shell()
        .bash(
            Scripts.HELPERS
                + """
        cd "$TOP"; mkdir one other mnt
        mount_on() { "$SPACEFS" mount "./$1" mnt --state-dir "$TOP/state"; }
        mount_on one; daemon=$("$SPACEFS" status mnt --json | python3 -c 'import json, sys; print(json.load(sys.stdin)["pid"])')
        python3 -c 'if 1:
            import os, sys
            with open("mnt/f", "w") as f: f.write("logged")
            os.kill(int(sys.argv[1]), 9)' $daemon
        while grep -qsP '^State:\\t[^Z]' /proc/$daemon/task/*/status; do sleep 0.05; done
        refused 'another directory' mount_on other; test -z "$(ls other)"
        mount_on one; "$SPACEFS" umount mnt; test "$(cat one/f)" = logged
        """);
  }

  private Shell shell() {
    return new Shell()
        .with("TOP", cluster.sandbox().directory(""))
        .with("EXPORT", cluster.export())
        .with("KEY", cluster.key())
        .with("SPACEFS", Spacefs.LAUNCHER);
  }
}
