package spacefs.fuse.kernel;

import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.locks.LockSupport;
import java.util.function.LongPredicate;

/**
 * Waits until every RELEASE that the kernel has queued so far has been carried out.
 *
 * <p>{@code close} returns before its RELEASE is read. But the kernel's queue is first in, first
 * out, and a notification can put a marker into it. Once some thread has read the marker, each
 * earlier request is with a thread too. What remains is to wait for the threads that were reading
 * then; further markers wake those that had in fact got nothing.
 */
final class ReleaseBarrier {
  private static final long LIMIT_NANOS = TimeUnit.SECONDS.toNanos(1);
  private static final long PAUSE_NANOS = TimeUnit.MICROSECONDS.toNanos(100);

  /** One thread that reads the device. */
  final class Reader implements AutoCloseable {
    /** Odd from before a read until the thread is known to hold no unfinished RELEASE. */
    private final AtomicLong phase = new AtomicLong();

    void beforeRead() {
      phase.lazySet((phase.get() + 1) | 1);
    }

    void holdsNoRelease() {
      phase.lazySet((phase.get() + 1) & ~1L);
    }

    @Override
    public void close() {
      holdsNoRelease();
      readers.remove(this);
    }
  }

  private final Set<Reader> readers = ConcurrentHashMap.newKeySet();
  private final AtomicLong lastSent = new AtomicLong();
  private final AtomicLong lastRead = new AtomicLong();

  Reader newReader() {
    Reader reader = new Reader();
    readers.add(reader);
    return reader;
  }

  void markerRead(long marker) {
    lastRead.accumulateAndGet(marker, Math::max);
  }

  /**
   * Waits, for at most a second.
   *
   * @param send queues a marker, and returns false if there is nothing left to wait for
   */
  void await(LongPredicate send) {
    long start = System.nanoTime();
    long marker = lastSent.incrementAndGet();
    if (!send.test(marker)) {
      return;
    }
    while (lastRead.get() < marker && System.nanoTime() - start < LIMIT_NANOS) {
      LockSupport.parkNanos(PAUSE_NANOS);
    }
    for (Reader reader : List.copyOf(readers)) {
      long phase = reader.phase.get();
      while (phase % 2 == 1
          && reader.phase.get() == phase
          && System.nanoTime() - start < LIMIT_NANOS
          && send.test(lastSent.incrementAndGet())) {
        LockSupport.parkNanos(PAUSE_NANOS);
      }
    }
  }
}
