package spacefs.rpc;

import java.util.concurrent.Executor;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.RejectedExecutionException;

/** Adapts thread pools to callbacks from the network, which may still come during a shutdown. */
public final class Tasks {
  private Tasks() {}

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
