package spacefs.tests;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import spacefs.cluster.NodeProcess;

/** How tokens move when several nodes use one file. */
class SharingTest {
  @RegisterExtension final SharedCluster cluster = new SharedCluster();

  @Test
  void writersOfDifferentPartsDoNotTakeTurns() {
    cluster.bash(": > \"$A/f\"; test -e \"$B/f\"");
    long before = total("tokens.requests");
    long shared = total("write.shared.bytes");
    cluster.python(
        """
        a, b = (os.open(top + '/f', os.O_WRONLY) for top in (A, B))
        for n in range(200):
            os.pwrite(a, b'a' * 4096, n * 4096); os.pwrite(b, b'b' * 4096, (8 << 20) + n * 4096)
        """);

    assertThat(total("tokens.requests") - before).isLessThanOrEqualTo(3);
    assertThat(total("write.shared.bytes")).isEqualTo(shared);
    cluster.python(
        """
        for top in A, B:
            assert read(top + '/f') == (b'a' * 819200).ljust(8 << 20, b'\\0') + b'b' * 819200
        """);
  }

  @Test
  void aFileWhoseTokenGoesBackAndForthIsWrittenThroughTheServer() {
    cluster.bash(": > \"$A/f\"; test -e \"$B/f\"");
    long before = total("write.shared.bytes");
    cluster.python(
        """
        fds = [os.open(top + '/f', os.O_RDWR) for top in (A, B)]
        for n in range(300):
            os.pwrite(fds[n % 2], b'%4d' % n, 0)
            assert os.pread(fds[1 - n % 2], 9, 0) == b'%4d' % n
        """);

    assertThat(total("write.shared.bytes")).isGreaterThan(before);
  }

  @Test
  void thePartsOfALargeAsynchronousAppendStayInOrder() {
    cluster.python(
        Scripts.ASYNCHRONOUS_WRITE
            + """
            fd, data = os.open(A + '/f', os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_DIRECT), os.urandom(4 << 20)
            for _ in range(3):
                assert write_asynchronously(fd, data, 0) == len(data)
            assert read(A + '/f') == data * 3
            os.unlink(A + '/f')
            """);
  }

  @Test
  void aSharedCacheMountKeepsNoBlocksAndNoLog() {
    NodeProcess shared = cluster.node("shared", "-o", "cache=shared");
    cluster
        .shell()
        .with("S", cluster.on(shared))
        .bash(
            """
        head -c 3M /dev/urandom > "$LOCAL/f"; dd if="$LOCAL/f" of="$A/f" status=none bs=1M; cmp "$LOCAL/f" "$S/f"
        for view in "$S" "$LOCAL"; do echo more >> "$view/f"; done
        cmp "$LOCAL/f" "$EXPORT/f"; cmp "$LOCAL/f" "$A/f"
        """);

    assertThat(shared.metric("read.shared.bytes")).isGreaterThanOrEqualTo(3 << 20);
    assertThat(List.of("read.server.bytes", "read.peer.bytes", "write.logged.bytes"))
        .allMatch(name -> shared.metric(name) == 0);
  }

  @Test
  void aStatOfAnotherNodesFileSeesItsLogAndTakesNoToken() {
    long before = total("tokens.requests");
    cluster.bash(
        "head -c 1M /dev/zero > \"$A/f\"; same \"$(stat -c '%s %y' \"$B/f\")\" \"$(stat -c '%s %y' \"$A/f\")\"");

    assertThat(total("tokens.requests")).isEqualTo(before);
  }

  private long total(String metric) {
    return cluster.node("a").metric(metric) + cluster.node("b").metric(metric);
  }
}
