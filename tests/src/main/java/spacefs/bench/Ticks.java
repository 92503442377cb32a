package spacefs.bench;

import com.google.common.base.Splitter;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.LongStream;

/** The kernel's count of the time that all processors have spent. */
record Ticks(long total, long idle) {
  static Ticks now() {
    try {
      // After "cpu": user, nice, system, idle, iowait, irq, softirq, steal.
      long[] ticks =
          Splitter.on(' ')
              .omitEmptyStrings()
              .splitToStream(Files.readAllLines(Path.of("/proc/stat")).get(0))
              .skip(1)
              .limit(8)
              .mapToLong(Long::parseLong)
              .toArray();
      return new Ticks(LongStream.of(ticks).sum(), ticks[3] + ticks[4]);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  double busyShareSince(Ticks before) {
    long passed = total - before.total;
    return (passed - (idle - before.idle)) / (double) Math.max(1, passed);
  }
}
