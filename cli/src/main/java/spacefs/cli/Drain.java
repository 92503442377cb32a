package spacefs.cli;

import com.google.common.util.concurrent.Uninterruptibles;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Predicate;
import spacefs.cli.control.ControlCall;
import spacefs.cli.control.ControlClient;
import spacefs.cli.text.Progress;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.core.UserError;
import spacefs.node.Node;
import spacefs.node.NodeHealth;

/** A wait for the node's log to reach the server, which reports as it goes. */
final class Drain {
  static final String COMMAND = "sync";
  private static final long REPORT_MILLIS = 200;

  /** What is left to do. */
  record Report(long logBytes, boolean connected) {}

  private Drain() {}

  /**
   * Returns true once everything is durable on the server, or false if {@code goOn}, which is asked
   * at the end too, gives up. Throws {@link UserError} if the server refuses a write.
   */
  static boolean await(Node node, Predicate<Report> goOn) {
    AtomicBoolean abandoned = new AtomicBoolean();
    CompletableFuture<?> synced =
        CompletableFuture.runAsync(() -> node.sync(abandoned::get), Threads.each("sync"));
    try {
      while (!ends(synced)) {
        NodeHealth health = node.health();
        if (!goOn.test(new Report(health.logBytes(), health.connected()))) {
          return false;
        }
      }
      if (!goOn.test(new Report(0, true))) {
        return false;
      }
      node.reportLosses();
      return true;
    } catch (FsException e) {
      throw new UserError(
          "Some writes have not reached the server ("
              + e.getMessage()
              + "); they are kept on this node, and spacefs status says more.",
          e);
    } finally {
      abandoned.set(true);
    }
  }

  private static boolean ends(CompletableFuture<?> synced) {
    try {
      Uninterruptibles.getUninterruptibly(synced, REPORT_MILLIS, TimeUnit.MILLISECONDS);
      return true;
    } catch (TimeoutException e) {
      return false;
    } catch (ExecutionException e) {
      throw e.getCause() instanceof FsException cause ? cause : new IllegalStateException(e);
    }
  }

  /** The daemon's side of the command. */
  static void serve(Node node, ControlCall call) {
    await(
        node,
        report -> {
          call.send(report);
          return !call.hungUp().isDone();
        });
  }

  /** The command's side: makes a call that streams reports, and shows them. */
  static void follow(ControlClient daemon, String command, Object arguments) {
    AtomicLong mostBytes = new AtomicLong();
    AtomicBoolean warned = new AtomicBoolean();
    try (Progress progress = new Progress("Draining")) {
      daemon.call(
          command,
          arguments,
          Report.class,
          report -> {
            if (!report.connected() && !warned.getAndSet(true)) {
              System.err.println(
                  "spacefs: Waiting for the server. Nothing is lost if you interrupt this; umount --force leaves the log for the next mount.");
            }
            long total = mostBytes.accumulateAndGet(report.logBytes(), Math::max);
            progress.show(total - report.logBytes(), total);
          });
      progress.show(mostBytes.get(), mostBytes.get());
    }
  }
}
