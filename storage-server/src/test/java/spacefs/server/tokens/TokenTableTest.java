package spacefs.server.tokens;

import static org.assertj.core.api.Assertions.assertThat;
import static spacefs.rpc.proto.TokenMode.TOKEN_READ;
import static spacefs.rpc.proto.TokenMode.TOKEN_WRITE;

import com.google.common.collect.Range;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import org.junit.jupiter.api.Test;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.Logged;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.RecallAck;
import spacefs.rpc.proto.TokenMode;

class TokenTableTest implements TokenTable.Outbox {
  private static final FileId FILE = new FileId(1, 1);

  private record Sent(long node, Recall recall) {}

  private final TokenTable table = new TokenTable(this);
  private final Deque<Sent> recalls = new ArrayDeque<>();
  private final List<String> outcomes = new ArrayList<>();
  private final List<FileId> forgotten = new ArrayList<>();

  @Test
  void writersInDifferentPlacesPartAfterOneRecall() {
    acquire(1, TOKEN_WRITE, 0);
    acquire(2, TOKEN_WRITE, 100);
    assertThat(outcomes).containsExactly("1 has 0..");

    assertThat(answer(RecallAck.newBuilder()).getBlocks().getFirst()).isEqualTo(100);
    acquire(1, TOKEN_WRITE, 99);
    acquire(2, TOKEN_WRITE, 5000);

    assertThat(outcomes).containsExactly("1 has 0..", "2 has 100..", "1 has 0..100", "2 has 100..");
    assertThat(recalls).isEmpty();
  }

  @Test
  void aReaderDowngradesOnlyWhatItIsAboutToRead() {
    acquire(1, TOKEN_WRITE, 0);
    acquire(2, TOKEN_READ, 0);

    assertThat(answer(RecallAck.newBuilder()).getKeepRead()).isTrue();
    assertThat(outcomes).endsWith("2 has 0..33");
    assertThat(table.mayWrite(1, FILE, Range.closedOpen(33L, 1000L))).isTrue();
  }

  @Test
  void aHolderThatCannotDestageKeepsItsTokenAndTheAskerHearsWhy() {
    acquire(1, TOKEN_WRITE, 0);
    acquire(2, TOKEN_READ, 0);
    answer(RecallAck.newBuilder().setErrno(Errno.ENOSPC));

    assertThat(outcomes).endsWith("2 refused " + Errno.ENOSPC);
    assertThat(table.mayWrite(1, FILE, Wire.WHOLE_FILE)).isTrue();
  }

  @Test
  void aSecondChangeWaitsForANodeThatHasNotAnsweredTheFirst() {
    piggyback(2, 1);
    List<Recall> change = List.of(Recall.newBuilder().setFile(Wire.ref(FILE)).build());
    table.announce(1, change, () -> outcomes.add("first"));
    table.announce(1, change, () -> outcomes.add("second"));
    assertThat(outcomes).isEmpty();

    answer(RecallAck.newBuilder());
    answer(RecallAck.newBuilder());
    assertThat(outcomes).containsExactly("first", "second");
  }

  @Test
  void aReleaseThatCrossedAGrantIsIgnored() {
    piggyback(1, 10);
    piggyback(1, 11);

    table.release(1, FILE, 10);
    assertThat(table.isKnownTo(1, FILE)).isTrue();
    table.release(1, FILE, 11);
    assertThat(forgotten).containsExactly(FILE);
    assertThat(table.holderCount()).isZero();
  }

  @Test
  void attributesAreNotGrantedWhileAnotherNodeMayWrite() {
    acquire(1, TOKEN_WRITE, 0);
    assertThat(piggyback(2, 1).getAttributes()).isFalse();

    table.askWriters(2, FILE, logged -> outcomes.add("logged " + logged.size()));
    answer(RecallAck.newBuilder().setStillWriting(true).setLogged(Logged.newBuilder().setEnd(5)));
    assertThat(piggyback(2, 2).getAttributes()).isFalse();

    table.askWriters(2, FILE, logged -> outcomes.add("logged " + logged.size()));
    answer(RecallAck.newBuilder());
    assertThat(piggyback(2, 3).getAttributes()).isTrue();
    assertThat(outcomes).endsWith("logged 1", "logged 0");
  }

  @CanIgnoreReturnValue
  private Grant.Builder piggyback(long node, long stamp) {
    Grant.Builder grant = Grant.newBuilder().setState(FileState.newBuilder().setStamp(stamp));
    table.piggyback(node, FILE, true, TOKEN_READ, grant);
    return grant;
  }

  private void acquire(long node, TokenMode mode, long block) {
    table.acquire(
        node,
        FILE,
        mode,
        Range.closedOpen(block, block + 1),
        new TokenTable.Grantee() {
          @Override
          public void granted(Range<Long> blocks, boolean tookRecalls) {
            long end = blocks.upperEndpoint();
            outcomes.add(
                node
                    + " has "
                    + blocks.lowerEndpoint()
                    + ".."
                    + (end == Long.MAX_VALUE ? "" : String.valueOf(end)));
          }

          @Override
          public void refused(int errno) {
            outcomes.add(node + " refused " + errno);
          }
        });
  }

  @CanIgnoreReturnValue
  private Recall answer(RecallAck.Builder ack) {
    Sent sent = recalls.remove();
    table.acknowledge(sent.node(), ack.setId(sent.recall().getId()).build());
    return sent.recall();
  }

  @Override
  public void recall(long node, Recall recall) {
    recalls.add(new Sent(node, recall));
  }

  @Override
  public void forgotten(FileId file) {
    forgotten.add(file);
  }
}
