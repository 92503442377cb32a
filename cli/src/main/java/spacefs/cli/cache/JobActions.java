package spacefs.cli.cache;

import com.google.common.base.Ascii;
import java.time.Duration;
import java.util.List;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileView;
import spacefs.core.FsException;
import spacefs.core.UserError;
import spacefs.node.blocks.BundleQueue;
import spacefs.node.blocks.DoesNotFit;

/** The daemon's side of {@code run} and {@code queue}. */
final class JobActions {
  static final double MAX_VALUE = 1e9;

  private static final Duration POLL = Duration.ofMillis(100);
  private static final int MAX_LABEL_CHARS = 200;

  /** How often a job queues in all, if its files change before they are loaded. */
  private static final int MAX_TRIES = 5;

  private JobActions() {}

  static boolean isValue(double value) {
    return value > 0 && value <= MAX_VALUE;
  }

  /** Lasts as long as the job does, and holds its files that long. */
  static void run(FileCall call) throws InterruptedException {
    Messages.JobSpec spec = call.request.job();
    if (spec == null || spec.label() == null || !isValue(spec.value())) {
      throw new UserError(
          "The daemon cannot read this job; use the version of spacefs that started it.");
    }
    String label = Ascii.truncate(spec.label(), MAX_LABEL_CHARS, "...");
    for (int tries = 1; ; tries++) {
      List<FileView> files = FileCall.distinct(call.files());
      try (BundleQueue.Job job =
          call.cache.bundles().submit(call.control.uid(), label, spec.value(), files)) {
        awaitAdmission(call, job);
        job.load(call.progress(files));
        call.dropPaths();
        hold(call, job, spec.process());
        return;
      } catch (DoesNotFit e) {
        throw FileCall.refusal(
            e,
            "of this node's cache can be pinned",
            "name fewer, or mount with a larger --cache-size");
      } catch (FsException e) {
        if (e.errno() != Errno.ESTALE || tries == MAX_TRIES) {
          throw e;
        }
      }
    }
  }

  /** Users see the places of others' jobs, but not their commands. */
  static void queue(FileCall call) {
    for (BundleQueue.Status job : call.cache.bundles().list()) {
      boolean visible = call.control.isOwner() || job.uid() == call.control.uid();
      call.control.send(visible ? job : job.withoutLabel());
    }
  }

  private static void awaitAdmission(FileCall call, BundleQueue.Job job)
      throws InterruptedException {
    if (!job.awaitAdmission(Duration.ZERO)) {
      call.control.send(Messages.Event.of(job.status()));
    }
    while (!job.awaitAdmission(POLL)) {
      call.checkWanted();
    }
  }

  /**
   * The caller now becomes the job, which may close the connection or leave it open in a child. So
   * its process is watched instead, if this daemon can see that.
   */
  private static void hold(FileCall call, BundleQueue.Job job, @Nullable ProcessMark process)
      throws InterruptedException {
    BooleanSupplier running =
        process != null && process.isRunning()
            ? process::isRunning
            : () -> !call.control.hungUp().isDone();
    call.control.send(Messages.Event.of(job.status()));
    // Twice in a row, since for an instant during its exec the process can seem to be gone.
    for (int absences = 0; absences < 2; absences = running.getAsBoolean() ? 0 : absences + 1) {
      Thread.sleep(POLL.toMillis());
    }
  }
}
