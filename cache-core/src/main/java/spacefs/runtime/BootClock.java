package spacefs.runtime;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.concurrent.TimeUnit;
import java.util.function.LongSupplier;

/**
 * A monotonic clock that goes on while the machine is suspended, as a lease does at the server.
 * {@link System#nanoTime} stands still then, and the wall clock jumps for other reasons too. So
 * whenever the two part, this asks the kernel how long it has been up. Thread-safe.
 */
final class BootClock {
  private static final long TOLERANCE_NANOS = TimeUnit.MILLISECONDS.toNanos(100);

  private final LongSupplier awakeNanos;
  private final LongSupplier wallNanos;
  private final LongSupplier uptimeNanos;
  private final long uptimeLead;
  private volatile long wallLead;
  private volatile long suspendedNanos;

  BootClock(LongSupplier awakeNanos, LongSupplier wallNanos, LongSupplier uptimeNanos) {
    this.awakeNanos = awakeNanos;
    this.wallNanos = wallNanos;
    this.uptimeNanos = uptimeNanos;
    wallLead = wallNanos.getAsLong() - awakeNanos.getAsLong();
    uptimeLead = uptimeNanos.getAsLong() - awakeNanos.getAsLong();
  }

  static BootClock system() {
    return new BootClock(
        System::nanoTime,
        () -> TimeUnit.MILLISECONDS.toNanos(System.currentTimeMillis()),
        BootClock::uptime);
  }

  long nanos() {
    long awake = awakeNanos.getAsLong();
    long lead = wallNanos.getAsLong() - awake;
    if (Math.abs(lead - wallLead) > TOLERANCE_NANOS) {
      resumed(lead);
    }
    return awake + suspendedNanos;
  }

  private synchronized void resumed(long lead) {
    suspendedNanos =
        Math.max(suspendedNanos, uptimeNanos.getAsLong() - awakeNanos.getAsLong() - uptimeLead);
    wallLead = lead;
  }

  private static long uptime() {
    try {
      String text = Files.readString(Path.of("/proc/uptime"));
      return (long) (Double.parseDouble(text.substring(0, text.indexOf(' '))) * 1e9);
    } catch (IOException e) {
      return System.nanoTime(); // Which on Linux is the time awake since the boot.
    }
  }
}
