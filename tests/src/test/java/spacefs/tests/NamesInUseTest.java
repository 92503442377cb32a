package spacefs.tests;

import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;

/** A name that has not changed keeps what depends on it: mounts, working directories, programs. */
class NamesInUseTest {
  @RegisterExtension final SharedCluster cluster = new SharedCluster();

  @Test
  void renamesThatCrossAreSeenAtOnceAndDetachNothing() {
    cluster.python(
        """
        import ctypes
        libc = ctypes.CDLL(None)
        os.makedirs(B + '/job/scratch'); os.chdir(B + '/job')
        assert libc.mount(b'tmpfs', os.fsencode(B + '/job/scratch'), b'tmpfs', 0, None) == 0
        try:
            for n in range(%d):
                tops = A + '/d%%d' %% n, B + '/d%%d' %% n
                os.mkdir(tops[0])
                for name in '/0', '/1':
                    write(tops[1] + name, b'')
                start = threading.Barrier(2); stale = []
                def rename(me):
                    os.stat(tops[me] + '/0'); os.stat(tops[me] + '/1'); start.wait()
                    os.rename(tops[me] + '/%%d' %% me, tops[me] + '/moved%%d' %% me)
                    stale.append(os.path.exists(tops[1 - me] + '/%%d' %% me))
                threads = [threading.Thread(target=rename, args=(me,)) for me in (0, 1)]
                [thread.start() for thread in threads]; [thread.join() for thread in threads]
                assert stale == [False, False] and os.path.ismount(B + '/job/scratch') and os.getcwd() == B + '/job'
        finally:
            libc.umount2(os.fsencode(B + '/job/scratch'), 2)
        """
            .formatted(SharedCluster.effort(12, 500)));
  }

  @Test
  void aFileKeepsItsOtherNameWhenOneIsRemoved() {
    cluster.bash(
        """
        cd "$B"; touch gone; ln gone kept; stat kept > /dev/null
        mount --bind /dev/null kept; trap 'umount "$B/kept"' EXIT
        rm "$A/gone"; sleep 0.2; test -c kept
        """);
  }

  @Test
  void aDirectoryThatAnotherNodeRenamesKeepsItsProgramsAndMounts() {
    cluster.bash(
        """
        mkdir -p "$B/run/scratch"; cd "$B/run"; mount -t tmpfs tmpfs scratch; trap 'umount scratch' EXIT; touch scratch/mark
        mv "$A/run" "$A/old"
        moved() { [ "$(readlink /proc/self/cwd)" = "$B/old" ]; }; soon moved
        test ! -e "$B/run"; test -e "$B/old/scratch/mark"
        """);
  }

  @Test
  void anOverlayCanHaveItsLayersOnTheMount() {
    cluster.bash(
        """
        cd "$A"; mkdir -p lower/d upper work; echo old | tee lower/edited lower/moved lower/deleted > lower/d/f
        mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work overlay "$LOCAL"; trap 'umount -l "$LOCAL"' EXIT
        cd "$LOCAL"; echo new >> edited; mv moved renamed; rm -r deleted d; mkdir d
        "$SPACEFS" refresh "$A" > /dev/null
        same "$(find . | sort | xargs)" '. ./d ./edited ./renamed'; same "$(xargs < "$B/upper/edited")" 'old new'
        same "$(stat -c '%F %t:%T' "$B/upper/moved")" 'character special file 0:0'; holds "$B/lower/edited" old
        """);
  }
}
