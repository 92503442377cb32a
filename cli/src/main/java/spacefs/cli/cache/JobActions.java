package spacefs.cli.cache;

import com.google.common.base.Ascii;
import com.google.protobuf.ByteString;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Semaphore;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileView;
import spacefs.core.UserError;
import spacefs.node.blocks.admin.BundleQueue;
import spacefs.node.blocks.admin.DoesNotFit;

/** The daemon's side of {@code run} and {@code queue}. */
final class JobActions {
  static final double MAX_VALUE = 1e9;

  private static final Duration POLL = Duration.ofMillis(100);
  private static final int MAX_LABEL_CHARS = 200;

  /** For the paths of jobs that wait, which would otherwise use up what all commands share. */
  private static final Semaphore LIST_BYTES = new Semaphore(128 << 20);

  private static final int PATH_OVERHEAD_BYTES = 48;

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
    try (BundleQueue.Job job = loaded(call, label, spec.value())) {
      call.dropPaths();
      hold(call, job, spec.process());
    } catch (DoesNotFit e) {
      throw FileCall.refusal(
          e,
          "of this node's cache can be pinned",
          "name fewer, or mount with a larger --cache-size");
    }
  }

  /** Queues a job, which the caller must close, and returns when its files are pinned. */
  private static BundleQueue.Job loaded(FileCall call, String label, double value)
      throws InterruptedException, DoesNotFit {
    Map<ByteString, FileView> listed = call.files();
    int listBytes = call.paths().stream().mapToInt(path -> path.size() + PATH_OVERHEAD_BYTES).sum();
    BundleQueue.Job job =
        call.cache.bundles().submit(call.control.uid(), label, value, FileCall.distinct(listed));
    boolean charged = LIST_BYTES.tryAcquire(listBytes);
    try {
      if (!charged) {
        throw new UserError(
            "Too many jobs with long lists of files are waiting; name directories, or try again later.");
      }
      call.control.dropArguments();
      while (!tryLoad(call, job, listed)) {
        listed = Map.of(); // Not to be kept during the wait, after which it would be out of date.
        awaitAdmission(call, job);
        listed = call.files();
      }
      return job;
    } catch (InterruptedException | DoesNotFit | RuntimeException e) {
      job.close();
      throw e;
    } finally {
      LIST_BYTES.release(charged ? listBytes : 0);
    }
  }

  /** Returns false if the job must wait first. */
  private static boolean tryLoad(
      FileCall call, BundleQueue.Job job, Map<ByteString, FileView> listed)
      throws InterruptedException, DoesNotFit {
    call.load(
        listed,
        byPath -> {
          List<FileView> files = FileCall.distinct(byPath);
          job.update(files);
          if (job.awaitAdmission(Duration.ZERO)) {
            job.load(call.progress(files));
          }
        });
    return job.status().state() == BundleQueue.State.RUNNING;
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
