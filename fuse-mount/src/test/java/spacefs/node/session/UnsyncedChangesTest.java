package spacefs.node.session;

import static org.assertj.core.api.Assertions.assertThatCode;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import org.junit.jupiter.api.Test;
import spacefs.core.FileId;

class UnsyncedChangesTest {
  private static final FileId FILE = new FileId(1, 1);

  private final UnsyncedChanges unsynced = new UnsyncedChanges();

  @Test
  void aChangeThatCrossedASyncIsStillInDoubt() {
    unsynced.changed(FILE, 11);
    unsynced.synced(FILE, 10);
    unsynced.syncedAll(10);
    unsynced.serverLostPower(12);

    assertThatThrownBy(() -> unsynced.report(FILE)).hasMessageContaining("lost power");
  }

  @Test
  void aFailedSyncPutsOnlyEarlierChangesInDoubtAndOnlyOnce() {
    unsynced.changed(FILE, 10);
    unsynced.changed(FILE, 30);
    unsynced.syncFailed(1, FILE::equals, 9);
    assertThatCode(() -> unsynced.report(FILE)).doesNotThrowAnyException();

    unsynced.syncFailed(2, FILE::equals, 20);
    assertThatThrownBy(() -> unsynced.report(FILE)).hasMessageContaining("disk failed");

    unsynced.changed(FILE, 40);
    unsynced.syncFailed(2, FILE::equals, 45);
    assertThatCode(() -> unsynced.report(FILE)).doesNotThrowAnyException();
  }

  @Test
  void aChangeThatTheServersKernelHasLongWrittenOutIsNot() {
    unsynced.changed(FILE, 1);
    unsynced.serverLostPower(2 + UnsyncedChanges.WRITEBACK_NANOS);

    assertThatCode(() -> unsynced.report(FILE)).doesNotThrowAnyException();
    assertThatCode(unsynced::reportAny).doesNotThrowAnyException();
  }
}
