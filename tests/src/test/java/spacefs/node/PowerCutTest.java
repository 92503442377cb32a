package spacefs.node;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.ByteBuffer;
import java.time.Instant;
import java.util.Random;
import org.junit.jupiter.api.Test;
import spacefs.core.FileId;
import spacefs.log.Claim;
import spacefs.log.LogDisk;
import spacefs.log.LoggedFile;
import spacefs.rpc.Wire;

class PowerCutTest {
  @Test
  void aWriteThatWasHiddenWhileItWasBeingDestagedNeverComesBack() {
    Random random = new Random(1);
    for (int cut = 0; cut < 10; cut++) {
      SimStore store = new SimStore();
      LoggedFile file = new LogDisk(store, 1).file(new FileId(1, 1));
      write(file, 1);
      store.sync();
      LoggedFile.Batch first = file.take(Wire.WHOLE_FILE, file.mark(), 1);
      write(file, 2);
      file.remove(first);
      assertThat(file.take(Wire.WHOLE_FILE, file.mark(), 1)).isNotNull();

      store.powerCut(random);

      assertThat(new LogDisk(store, 1).recovered().get(0).read(0, 1).get(0).data().get())
          .isEqualTo((byte) 2);
    }
  }

  private static void write(LoggedFile file, int value) {
    file.write(0, ByteBuffer.wrap(new byte[] {(byte) value}), Instant.EPOCH, new Claim(1, 1));
    file.save();
  }
}
