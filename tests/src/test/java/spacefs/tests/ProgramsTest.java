package spacefs.tests;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import spacefs.cluster.Spacefs;

/** Unmodified programs work on one node, and what they made checks out from the other. */
class ProgramsTest {
  @RegisterExtension final SharedCluster cluster = new SharedCluster();

  private static final Path PROJECT = Spacefs.LAUNCHER.getParent().getParent();

  /**
   * Fills {@code $LOCAL/tree} with this project's sources and some awkward files, and runs the
   * script.
   */
  private void withTree(String script) {
    cluster
        .shell()
        .with("PROJECT", PROJECT)
        .with("PART", SharedCluster.LONG ? "." : "fuse-mount")
        .bash(
            Scripts.HELPERS
                + """
        mkdir "$LOCAL/tree"; cd "$LOCAL/tree"
        tar -c -C "$PROJECT" --exclude target --exclude .git "$PART" | tar -x
        head -c 3M /dev/urandom > blob; ln blob twin; ln -s blob link; chmod 400 blob
        listing() { (cd "$1"; find . -printf '%p %M %u %T@ %l' ! -type d -printf ' %n %s' , -printf '\\n' | sort); }
        """
                + script);
  }

  @Test
  void git() {
    withTree(
        """
        git() { command git -c user.name=test -c user.email=test@localhost -c init.defaultBranch=main -c safe.directory='*' "$@"; }
        git init -q; git add .; git commit -qm first
        git clone -q --no-hardlinks . "$A/clone"
        cd "$A/clone"; echo more > added; git add .; git commit -qm second; git gc -q
        cd "$B/clone"; git fsck --strict; same "$(git status --porcelain)" ''
        git rm -q added; git commit -qm third; git gc -q --prune=now
        cd "$A/clone"; git fsck --strict; same "$(git log --format=%s | xargs)" 'third second first'
        diff -r -x .git . "$LOCAL/tree"
        """);
  }

  @Test
  void tarAndRsync() {
    withTree(
        """
        mkdir "$A/untarred"; tar -c --format=posix . | tar -xp -C "$A/untarred"
        rsync -aH "$B/untarred/" "$B/synced/"
        diff -r . "$A/synced"
        same "$(listing "$B/untarred")" "$(listing .)"
        same "$(rsync -aHc --dry-run --itemize-changes --delete ./ "$A/synced/")" ''
        """);
  }

  @Test
  void fio() {
    cluster
        .shell()
        .with("SIZE", SharedCluster.effort(8, 256) + "M")
        .bash(
            """
        cd "$LOCAL"
        job() {
          fio --directory="$1" --size="$SIZE" --verify=crc32c --verify_fatal=1 --rw=randwrite "${@:2}" \\
            --name=buffered --bsrange=1k-96k --name=direct --direct=1 --bs=16k --name=mapped --ioengine=mmap --bs=8k --end_fsync=1
        }
        job "$A"; job "$B" --verify_only
        """);
  }

  @Test
  void twoNodesUpdateOneSqliteDatabase() {
    int turns = SharedCluster.effort(40, 1000);
    String outcome =
        cluster
            .shell()
            .with("TURNS", turns)
            .bash(
                """
        sqlite3 "$A/db" 'create table total(n); insert into total values(0); create table rows(padding)'
        work() {
          for _ in $(seq "$TURNS"); do
            echo 'begin immediate; update total set n = n + 1; insert into rows values(randomblob(3000)); commit;'
          done | sqlite3 -bail -cmd '.timeout 100000' "$1/db"
        }
        work "$A" & other=$!; work "$B"; wait $other
        sqlite3 "$B/db" 'pragma integrity_check; select n, (select count(*) from rows) from total'
        """);
    assertThat(outcome).isEqualTo("ok\n%1$d|%1$d".formatted(2 * turns));
  }

  @Test
  void aJavaBuild() {
    withTree(
        SharedCluster.LONG
            ? """
            cp -a . "$A/project"; (cd "$A/project"; mvn -B -q -o -Dmaven.test.skip package)
            "$B/project/bin/spacefs" --version | grep '^spacefs [0-9]'
            """
            : """
            cd "$A"; echo 'class Hi { public static void main(String[] a) { System.out.print(6 * 7); } }' > Hi.java
            javac Hi.java; jar cfe hi.jar Hi Hi.class; same "$(java -jar "$B/hi.jar")" 42
            """);
  }
}
