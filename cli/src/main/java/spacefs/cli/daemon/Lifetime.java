package spacefs.cli.daemon;

import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import org.slf4j.LoggerFactory;

/**
 * Lets a daemon's main thread do the stopping when a signal asks for it, and choose the exit
 * status.
 */
public final class Lifetime {
  private final CompletableFuture<Boolean> signalled = new CompletableFuture<>();
  private final CompletableFuture<Integer> status = new CompletableFuture<>();

  private Lifetime() {}

  /** Runs {@code daemon}, passing it a future that completes on SIGTERM, SIGINT or SIGHUP. */
  public static void run(Consumer<CompletableFuture<Boolean>> daemon) {
    Lifetime lifetime = new Lifetime();
    Thread hook = new Thread(lifetime::stop, "stop");
    Runtime.getRuntime().addShutdownHook(hook);
    try {
      daemon.accept(lifetime.signalled);
      lifetime.status.complete(0);
    } catch (RuntimeException e) {
      // The hook ends the process before this is printed, and nobody reads what a daemon prints.
      if (lifetime.signalled.isDone() || Background.isDaemon()) {
        LoggerFactory.getLogger(Lifetime.class).error("{}", e.getMessage());
      }
      throw e;
    } finally {
      lifetime.status.complete(1);
    }
  }

  private void stop() {
    if (!status.isDone()) {
      signalled.complete(true);
      Runtime.getRuntime().halt(status.join());
    }
  }
}
