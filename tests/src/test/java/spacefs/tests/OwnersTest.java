package spacefs.tests;

import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** Owners, ACLs and privileges hold on every node as soon as they change on one. */
class OwnersTest {
  @RegisterExtension final SharedCluster cluster = new SharedCluster();

  /** The files are made on B, so that its kernel keeps their names. */
  private static final String USERS =
      """
      def errno_as(uid, call, *args):
          os.seteuid(uid)
          try: return errno_of(call, *args)
          finally: os.seteuid(0)
      def given_away(name):
          write(B + name, b''); os.chown(B + name, 101, 101); os.stat(B + name)
          fd = os.open(B + name, os.O_RDONLY)
          os.chown(A + name, 102, 102)
          return fd
      """;

  @Test
  void onlyThePresentOwnerMayChangeAFile() {
    cluster.python(
        USERS
            + """
            acl = bytes.fromhex('02000000 01000600ffffffff 04000600ffffffff 20000600ffffffff')
            changes = [(os.chmod, 0o4777), (os.utime, (1, 1)), (os.setxattr, 'system.posix_acl_access', acl)]
            for n, (call, *args) in enumerate(changes):
                assert errno_as(101, call, given_away('/fd%d' % n), *args) == errno.EPERM
                for uid, outcome in (101, errno.EPERM), (102, None):
                    name = '/f%d-%d' % (n, uid)
                    os.close(given_away(name))
                    assert errno_as(uid, call, B + name, *args) == outcome, name
            fd = given_away('/hidden'); os.rename(A + '/hidden', A + '/elsewhere')
            os.chown(A + '/elsewhere', 0, 0)
            inside = subprocess.run(['setpriv', '--reuid=101', '--regid=101', '--clear-groups', 'unshare', '-Ur', sys.executable,
                '-c', 'import os; os.chmod(%d, 0o4777)' % fd], pass_fds=[fd], capture_output=True, text=True)
            assert 'PermissionError' in inside.stderr, inside
            write(A + '/program', b''); os.chmod(A + '/program', 0o4755)
            assert errno_as(101, os.chown, B + '/program', -1, -1) == errno.EPERM
            assert os.stat(A + '/program').st_mode == 0o104755
            fd = given_away('/open')
            until(lambda: errno_as(102, os.chmod, fd, 0o600) is None)
            """);
  }

  @Test
  void aStickyDirectoryGoesByThePresentOwner() {
    cluster.python(
        USERS
            + """
            os.chmod(B, 0o1777)
            for name in '/kept', '/gone':
                os.close(given_away(name))
            assert errno_as(101, os.unlink, B + '/kept') == errno.EPERM
            assert errno_as(102, os.unlink, B + '/gone') is None
            """);
  }

  @Test
  void aclsAreEditedInheritedAndEnforcedOnEveryNode() {
    cluster.bash(
        """
        denied() { refused 'Permission denied' "$@"; }
        umask 077; chmod 755 "$A"; echo secret > "$A/f"; chgrp 500 "$A/f"
        denied as 101:101 cat "$B/f"
        setfacl -m u:101:rw,g::-,g:501:r "$A/f"
        as 101:101 sh -c 'echo more >> "$0"' "$B/f"; as 102:501 cat "$B/f" > /dev/null; denied as 102:500 cat "$B/f"
        refused 'not permitted' as 101:101 setfacl -m u:102:r "$B/f"
        chmod g-w "$A/f"; denied as 101:101 truncate -s 0 "$B/f"
        same "$(getfacl -cn "$B/f" 2> /dev/null)" "$(getfacl -cn "$EXPORT/f" 2> /dev/null)"
        setfacl -b "$B/f"; denied as 101:101 cat "$A/f"
        setfacl -m u:101:r "$EXPORT/f"; soon as 101:101 cat "$A/f" > /dev/null

        mkdir "$A/team"; setfacl -m u:101:rwx,d:u:102:rwx,d:o::r "$A/team"
        as 101:101 mkdir "$B/team/d";  touch "$B/team/f"
        same "$(cd "$A/team"; stat -c %a d f | xargs)" '774 664'
        same "$(getfacl -cnd "$A/team/d" 2> /dev/null)" "$(getfacl -cnd "$A/team" 2> /dev/null)"

        install -m 2755 -o 101 -g 500 /dev/null "$A/g"; as 101:101 setfacl -m u:102:r "$A/g"; same "$(stat -c %a "$B/g")" 755
        echo x > "$LOCAL/p"; chmod 640 "$LOCAL/p"; cp -p "$LOCAL/p" "$A/p"; same "$(stat -c %a "$B/p")" 640
        """);
  }

  @Test
  void theJnrBindingKeepsOutWhomAnAclShutsOut() {
    cluster
        .shell()
        .with("J", cluster.on(cluster.node("jnr", "--binding", "jnr-fuse")))
        .bash(
            Scripts.HELPERS
                + """
                mkdir -m 777 "$A/d"; echo secret > "$A/f"; chmod 666 "$A/f"; setfacl -m g:500:- "$J/f" "$J/d"
                refused 'Permission denied' as 101:500 cat "$J/f"; refused 'Permission denied' as 101:500 touch "$J/d/f"
                as 101:501 cat "$J/f" > /dev/null; as 101:501 touch "$J/d/f"
                """);
  }

  @Test
  void aChangeToAProgramTakesItsPrivilegesOnEveryNode() {
    cluster.bash(
        """
        for change in 'echo x >> $0' 'echo x 1<> $0' 'truncate -s 9 $0' 'fallocate -l 1M $0'; do
          rm -f "$A/s" "$A/c"; echo program | tee "$A/s" > "$A/c"; exec 3>> "$A/s"
          chmod 4777 "$B/s"; chmod 777 "$B/c"; setcap cap_net_raw=p "$B/c"
          for file in s c; do as 101:101 sh -c "$change" "$A/$file"; done
          for view in "$A" "$B"; do same "$change: $(stat -c %a "$view/s")$(getcap "$view/c")" "$change: 777"; done
        done
        for change in 'echo x >> $0' 'truncate -s 9 $0' 'fallocate -l 1M $0'; do
          install -m 2666 -g 500 /dev/null "$B/g"
          as 101:500 sh -c "$change" "$A/g"; same "$change: $(stat -c %a "$B/g")" "$change: 2666"
          as 101:101 sh -c "$change" "$A/g"; same "$change: $(stat -c %a "$A/g" "$B/g" | xargs)" "$change: 666 666"
        done
        chmod 4777 "$B/s"; as 101:101 sh -c 'echo x >&3'; same "$(stat -c %a "$B/s")" 777
        """);
  }
}
