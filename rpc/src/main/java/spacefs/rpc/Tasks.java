package spacefs.rpc;

import com.google.common.util.concurrent.Uninterruptibles;
import java.time.Duration;
import java.util.concurrent.Executor;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.RejectedExecutionException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Adapts thread pools to callbacks from the network, which may still come during a shutdown. */
public final class Tasks {
  private static final Logger log = LoggerFactory.getLogger(Tasks.class);
  private static final Duration TIMEOUT = Duration.ofSeconds(2);

  private Tasks() {}

  /** Shuts the pool down, and gives what it has queued a moment to end. */
  public static void finish(ExecutorService pool) {
    pool.shutdown();
    if (!Uninterruptibles.awaitTerminationUninterruptibly(pool, TIMEOUT)) {
      log.warn("Stopping while a disk is still busy with cached blocks; nothing is lost");
    }
  }

  /** Drops, rather than refuses, what it is given once {@code pool} is shut down. */
  public static Executor untilShutdown(ExecutorService pool) {
    return task -> {
      try {
        pool.execute(task);
      } catch (RejectedExecutionException e) {
        if (!pool.isShutdown()) {
          throw e;
        }
      }
    };
  }
}
