package spacefs.cli;

import com.google.common.util.concurrent.Uninterruptibles;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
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
   * Returns true once everything is durable on the server, or false if {@code goOn} gives up first.
   * Throws {@link UserError} if the server refuses a write.
   */
  @CanIgnoreReturnValue
  static boolean await(Node node, Predicate<Report> goOn) {
    CompletableFuture<?> synced = CompletableFuture.runAsync(node::sync, Threads.each("sync"));
    while (true) {
      try {
        Uninterruptibles.getUninterruptibly(synced, REPORT_MILLIS, TimeUnit.MILLISECONDS);
        return true;
      } catch (TimeoutException e) {
        NodeHealth health = node.health();
        if (!goOn.test(new Report(health.logBytes(), health.connected()))) {
          return false;
        }
      } catch (ExecutionException e) {
        if (e.getCause() instanceof FsException cause) {
          throw new UserError(
              "Some writes have not reached the server ("
                  + cause.getMessage()
                  + "); they are kept on this node, and spacefs status says more.",
              e);
        }
        throw new IllegalStateException(e);
      }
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
