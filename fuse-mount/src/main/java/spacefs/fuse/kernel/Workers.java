package spacefs.fuse.kernel;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.util.concurrent.Uninterruptibles;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.Map;
import java.util.Queue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Semaphore;
import java.util.concurrent.ThreadFactory;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.Threads;

/**
 * The threads that serve the device. Each answers the request that it read, so there is no
 * hand-off.
 *
 * <p>A call may block for long, and what it waits for may itself need a request to get through. So
 * the last reader calls in another before it starts on a request. A thread that finds enough
 * readers when it is done rests, and soon ends and frees its buffers. At {@link #MAX_THREADS} the
 * last reader stays one and queues what it reads; the kernel bounds that queue, at one request a
 * waiting process.
 *
 * <p>Waking a thread costs more than a cached open does. So in a burst of quick calls, or of any
 * calls from one caller, a single thread answers them all, calls in nobody, and spins briefly
 * between them. If one of those calls blocks after all, a thread that stands by calls in a reader
 * within two milliseconds.
 */
final class Workers {
  static final int MAX_THREADS = 512;

  /** Further threads, for the requests that free what others wait for. */
  private static final int RESERVE_THREADS = 64;

  private static final int MAX_READERS = 3;
  private static final Duration REST = Duration.ofSeconds(1);
  private static final int BURST_CALLS = 32;
  private static final long QUICK_NANOS = 200_000;
  private static final long SPIN_NANOS = 50_000;
  private static final Duration STALL = Duration.ofMillis(1);
  private static final int WRITE_FLAGS_AT = 20;

  private final Device device;
  private final Dispatcher dispatcher;
  private final ReleaseBarrier barrier;
  private final ThreadFactory factory = Threads.named("fuse");
  private final Map<Long, Request> unanswered = new ConcurrentHashMap<>();
  private final CompletableFuture<Boolean> ended = new CompletableFuture<>();

  private final Semaphore burstBegan = new Semaphore(0);

  // The rest is guarded by this object's monitor.
  private int threads;

  /** How many calls in a row have been quick, or have followed one from the same caller. */
  private long quickCalls;

  /** The thread that made the last call; the kernel names none for calls of its own. */
  private int lastCaller;

  /** The threads that are reading the device or on their way to it. */
  private int readers;

  /** The thread that began resting last, whose buffers are the warmest, is woken first. */
  private final Deque<Semaphore> resting = new ArrayDeque<>();

  private final Queue<Request> backlog = new ArrayDeque<>();

  Workers(Device device, Dispatcher dispatcher, ReleaseBarrier barrier) {
    this.barrier = barrier;
    this.device = device;
    this.dispatcher = dispatcher;
  }

  /** Returns a future that completes when the mount is gone. */
  synchronized CompletableFuture<?> start() {
    checkState(addReader(MAX_THREADS), "Cannot start a thread");
    factory.newThread(this::standBy).start();
    return ended;
  }

  private boolean addReader(int threadLimit) {
    if (!resting.isEmpty()) {
      resting.pop().release();
    } else if (threads < threadLimit && startThread()) {
      threads++;
    } else {
      return false;
    }
    readers++;
    return true;
  }

  private boolean startThread() {
    Buffers buffers = null;
    try {
      Buffers own = new Buffers(device);
      buffers = own;
      factory.newThread(() -> work(own)).start();
      return true;
    } catch (OutOfMemoryError e) {
      // The user's limit on processes or memory: carry on with the threads that there are.
      if (buffers != null) {
        buffers.close();
      }
      return false;
    }
  }

  private void work(Buffers buffers) {
    try (buffers;
        ReleaseBarrier.Reader reader = barrier.newReader()) {
      for (Request request = receive(buffers, reader);
          request != null;
          request = receive(buffers, reader)) {
        if (!take(request, buffers, reader)) {
          return;
        }
      }
      ended.complete(true);
    } catch (RuntimeException | Error e) {
      ended.completeExceptionally(e);
    }
    burstBegan.release();
  }

  private static @Nullable Request receive(Buffers buffers, ReleaseBarrier.Reader reader) {
    reader.beforeRead();
    Request request = buffers.receive();
    if (request == null || request.opcode != Opcode.RELEASE) {
      reader.holdsNoRelease();
    }
    return request;
  }

  /** Deals with a request. Returns whether this thread is a reader again; if not, it ends. */
  private boolean take(Request request, Buffers buffers, ReleaseBarrier.Reader reader) {
    if (request.opcode == Opcode.NOTIFY_REPLY) {
      barrier.markerRead(request.unique);
      return true;
    }
    if (request.opcode == Opcode.INTERRUPT) {
      interrupt(request, buffers);
      return true;
    }
    if (request.opcode == Opcode.FORGET || request.opcode == Opcode.BATCH_FORGET) {
      answer(request, buffers);
      return true;
    }
    if (!stopReading(request)) {
      return true;
    }
    Semaphore called = null;
    boolean alone = false;
    for (Request next = request; next != null; ) {
      long start = System.nanoTime();
      answer(next, buffers);
      reader.holdsNoRelease();
      boolean quick = System.nanoTime() - start < QUICK_NANOS;
      synchronized (this) {
        // A caller can have many reads out at once, so slow ones need threads of their own.
        countCall(follows(next) ? quick || next.opcode != Opcode.READ : quick && mayBeQuick(next));
        lastCaller = next.pid() == 0 ? lastCaller : next.pid();
        next = backlog.poll();
        if (next == null && readers < (inBurst() ? 1 : MAX_READERS)) {
          alone = inBurst();
          readers++;
        } else if (next == null) {
          called = new Semaphore(0);
          resting.push(called);
        }
      }
    }
    if (alone) {
      buffers.spin(SPIN_NANOS);
    }
    return called == null || rest(called);
  }

  private boolean inBurst() {
    return quickCalls >= BURST_CALLS;
  }

  private void countCall(boolean quick) {
    quickCalls = quick ? quickCalls + 1 : 0;
    if (quickCalls == BURST_CALLS) {
      burstBegan.drainPermits();
      burstBegan.release();
    }
  }

  /** Ends a burst that has stalled or died away, and sees that somebody reads. */
  private void standBy() {
    while (!ended.isDone()) {
      burstBegan.acquireUninterruptibly();
      for (long seen = -1; seen != 0; ) {
        Uninterruptibles.sleepUninterruptibly(STALL);
        synchronized (this) {
          if (!inBurst() || quickCalls == seen) {
            quickCalls = 0;
          }
          seen =
              quickCalls == 0 && readers == 0 && !addReader(MAX_THREADS + RESERVE_THREADS)
                  ? -1
                  : quickCalls;
        }
      }
    }
  }

  /** Returns false if nobody else can read, in which case the request joins the backlog. */
  private synchronized boolean stopReading(Request request) {
    // A lone thread that cannot start another has nobody to leave a backlog to.
    if (readers > 1
        || (inBurst() && (mayBeQuick(request) || follows(request)))
        || addReader(threadLimitFor(request))
        || threads == 1) {
      readers--;
      unanswered.put(request.unique, request);
      return true;
    }
    Request copy = request.copy();
    unanswered.put(copy.unique, copy);
    backlog.add(copy);
    return false;
  }

  /** Returns whether the thread was called back to read. */
  private boolean rest(Semaphore called) {
    if (Uninterruptibles.tryAcquireUninterruptibly(called, REST)) {
      return true;
    }
    synchronized (this) {
      boolean ends = resting.removeLastOccurrence(called);
      if (ends) {
        threads--;
      }
      return !ends;
    }
  }

  private static boolean mayBeQuick(Request request) {
    return switch (request.opcode) {
      case Opcode.OPEN,
          Opcode.FLUSH,
          Opcode.RELEASE,
          Opcode.GETXATTR,
          Opcode.STATX,
          Opcode.LOOKUP,
          Opcode.GETATTR,
          Opcode.OPENDIR,
          Opcode.RELEASEDIR ->
          true;
      default -> false;
    };
  }

  /** Whether this comes from the last caller, which as a rule sends nothing more meanwhile. */
  private boolean follows(Request request) {
    return request.pid() == lastCaller && lastCaller != 0 && threads < MAX_THREADS;
  }

  private static int threadLimitFor(Request request) {
    boolean frees =
        request.opcode == Opcode.RELEASE
            || (request.opcode == Opcode.WRITE
                && (request.peek(WRITE_FLAGS_AT) & FileCalls.FUSE_WRITE_CACHE) != 0);
    return frees ? MAX_THREADS + RESERVE_THREADS : MAX_THREADS;
  }

  private void answer(Request request, Buffers buffers) {
    if (dispatcher.answer(request, buffers.reply)) {
      buffers.sendReply();
      unanswered.remove(request.unique, request);
    }
  }

  private void interrupt(Request interrupt, Buffers buffers) {
    Request target = unanswered.get(interrupt.u64());
    if (target != null) {
      target.interrupt();
    } else {
      // Its reader may not have listed it yet. The kernel asks again unless it has been answered.
      buffers.reply.start(interrupt.unique);
      buffers.reply.fail(Errno.EAGAIN);
      buffers.sendReply();
    }
  }
}
