package spacefs.packaging;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/**
 * Installs and uses the packages on a stand-in for a new machine: namespaces with only loopback, in
 * which changes to /usr, /etc and /var go to memory. Whatever runs there ends with the test.
 */
class PackageTest {
  /** The time limit is the watchdog: its signal ends every process and mount in the namespaces. */
  private static final String IN_NAMESPACES =
      "timeout -s KILL 300 unshare --mount --net --pid --mount-proc --kill-child bash -eEu -o pipefail -c \"$1\"";

  private static final String NEW_MACHINE =
      """
      # These copies would keep the real machine's mounts from ending.
      umount -a -cil -t fuse.spacefs
      ip link set lo up; mount -t tmpfs none "$TOP"; cd "$TOP"
      for top in usr etc var; do
        mkdir $top $top.work; mount -t overlay none -o "lowerdir=/$top,upperdir=$TOP/$top,workdir=$TOP/$top.work" /$top
      done
      mount -t tmpfs none /run; mknod -m 666 fuse c 10 229; mount --bind fuse /dev/fuse
      # Or dpkg would have every manual page on the machine indexed.
      rm -f /var/lib/man-db/auto-update
      unset XDG_CONFIG_HOME XDG_STATE_HOME SPACEFS_CONFIG
      trap 'echo "failed: $BASH_COMMAND" >&2; cat ./*.log >&2' ERR
      silent() { local said; said=$("$@" 2>&1) && [ -z "$said" ] || { echo "$*: $said" >&2; false; }; }
      """;

  @TempDir Path scratch;

  /** Does without the harness in the tests module, so that Maven can run both modules at once. */
  private void onNewMachine(String script) throws IOException, InterruptedException {
    Files.setPosixFilePermissions(scratch, PosixFilePermissions.fromString("rwxr-xr-x"));
    Path said = scratch.resolve("said");
    ProcessBuilder machine =
        new ProcessBuilder("bash", "-c", IN_NAMESPACES, "bash", NEW_MACHINE + script)
            .directory(new File("/"))
            .redirectInput(new File("/dev/null"))
            .redirectErrorStream(true)
            .redirectOutput(said.toFile());
    machine.environment().put("TOP", Files.createDirectory(scratch.resolve("machine")).toString());
    machine.environment().put("BUILT", Path.of("target").toAbsolutePath().toString());
    int status = machine.start().waitFor();
    assertThat(status).as(Files.readString(said, ISO_8859_1)).isZero();
  }

  @Test
  void theDebServesMountsFromFstabAndLeavesDataBehind() throws Exception {
    onNewMachine(
        """
        dpkg --force-depends --path-include='/usr/share/*' -i "$BUILT"/spacefs_*.deb > dpkg.log 2>&1
        silent systemd-analyze verify /usr/lib/systemd/system/spacefs-server.service
        man --warnings spacefs-mount 2> warnings > page; test ! -s warnings; grep -q -e --cache-size page
        bash -c '. /usr/share/bash-completion/completions/spacefs; COMP_WORDS=(spacefs doc) COMP_CWORD=1 COMP_LINE="spacefs doc"
          _complete_spacefs 2>/dev/null; test "$COMPREPLY" = doctor'

        mkdir 'the export' 'the data'
        sed -i -e 's/^#\\([a-z-]* = \\)/\\1/' -e "s|^export = .*|export = $TOP/the export|" -e '/^disk-cache/d' /etc/spacefs/spacefs.conf
        python3 -c 'from socket import *; s = socket(AF_UNIX, SOCK_DGRAM); s.bind("notify"); print(s.recv(99))' > notified &
        until test -S notify; do sleep 0.05; done
        NOTIFY_SOCKET=$TOP/notify $(sed -n 's/^ExecStart=//p' /usr/lib/systemd/system/spacefs-server.service) > server.log 2>&1 & server=$!
        until grep -q READY=1 notified; do kill -0 $server; sleep 0.1; done

        echo "localhost $TOP/the\\\\040data spacefs _netdev,nofail,x-systemd.mount-timeout=60,cache-size=64M 0 0" >> /etc/fstab
        silent mount -a -t spacefs; silent mount -a -t spacefs
        spacefs status --json > status.log; grep -q '"cache.capacity.bytes": 67108864' status.log
        head -c 30M /dev/urandom > expected; cp expected 'the data/f'
        silent umount 'the data'; cmp expected 'the export/f'
        silent mount -t spacefs -o ro localhost:7070 'the data'; cmp expected 'the data/f'; silent umount 'the data'
        status=0; mount -t spacefs -o cahce-size=1G localhost 'the data' 2> said || status=$?
        test $status = 32; grep -q -e --cache-size said
        kill $server; wait $server

        kept() { find /var/lib/spacefs /etc/spacefs/cluster.key 'the export' -type f -exec cksum {} + | sort; }
        kept > before; grep -q daemon.log before
        dpkg --purge spacefs >> dpkg.log 2>&1; kept | cmp before; test ! -e /usr/lib/spacefs
        """);
  }

  @Test
  void anOrdinaryUserRunsTheTarballFromAPathWithSpaces() throws Exception {
    onNewMachine(
        """
        export HOME="$TOP/a home"; mkdir -p "$HOME"/{data,mnt}; cd "$HOME"
        tar xf "$BUILT"/spacefs-*.tar.gz; chown 65534 . data mnt
        user() { setpriv --reuid 65534 --regid 65534 --clear-groups "$@"; }
        silent user ./spacefs-*/bin/spacefs mount ./data mnt
        user sh -c 'echo mine > mnt/f'
        silent user ./spacefs-*/bin/spacefs umount mnt
        test "$(cat data/f)" = mine; silent cat .local/state/spacefs/*/daemon.err
        """);
  }
}
