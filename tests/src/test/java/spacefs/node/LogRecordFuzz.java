package spacefs.node;

import static com.google.common.base.Preconditions.checkState;

import java.nio.ByteBuffer;
import java.time.Instant;
import java.util.Arrays;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.log.Claim;
import spacefs.log.LogDisk;
import spacefs.log.LoggedFile;
import spacefs.rpc.Wire;

/** A fuzz target for the log disk's records. */
public final class LogRecordFuzz {
  private static final FileId FILE = new FileId(0, 0);

  private LogRecordFuzz() {}

  /** The input is keys and values in turn, each after a byte for its length. */
  public static boolean records(byte[] bytes) {
    SimStore store = new SimStore();
    for (ByteBuffer in = ByteBuffer.wrap(bytes); in.hasRemaining(); ) {
      byte[] key = next(in);
      if (key.length > 0) {
        store.put(key, next(in));
      }
    }
    try {
      LogDisk log = new LogDisk(store, 1);
      for (LoggedFile file : log.recovered()) {
        file.remove(file.take(Wire.WHOLE_FILE, file.mark(), Long.MAX_VALUE));
        checkState(file.summary() == null, "a recovered write cannot be destaged");
      }
      checkState(log.usedBytes() == 0, "the log's size does not add up");
      return !log.recovered().isEmpty();
    } catch (FsException damaged) {
      return false;
    }
  }

  private static byte[] next(ByteBuffer in) {
    byte[] part = new byte[in.hasRemaining() ? Math.min(in.get() & 0xff, in.remaining()) : 0];
    in.get(part);
    return part;
  }

  public static byte[] oneRecord() {
    SimStore store = new SimStore();
    LoggedFile file = new LogDisk(store, 1).file(FILE);
    file.write(3, ByteBuffer.allocate(2), Instant.EPOCH, new Claim(1, 1));
    file.save();
    ByteBuffer out = ByteBuffer.allocate(200);
    for (byte kind : new byte[] {'h', 'r'}) {
      store.scanKeys(
          kind,
          key ->
              out.put((byte) key.length)
                  .put(key)
                  .put((byte) store.get(key).length)
                  .put(store.get(key)));
    }
    return Arrays.copyOf(out.array(), out.position());
  }
}
