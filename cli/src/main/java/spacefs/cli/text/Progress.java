package spacefs.cli.text;

import me.tongfei.progressbar.ConsoleProgressBarConsumer;
import me.tongfei.progressbar.ProgressBar;
import me.tongfei.progressbar.ProgressBarBuilder;
import me.tongfei.progressbar.ProgressBarStyle;
import org.jspecify.annotations.Nullable;

/**
 * A progress bar in bytes. It appears only on a terminal, and only once there is something to wait
 * for.
 */
public final class Progress implements AutoCloseable {
  private static final int COLUMNS = 79;

  private final String task;
  private @Nullable ProgressBar bar;

  public Progress(String task) {
    this.task = task;
  }

  @SuppressWarnings("SystemConsoleNull") // Right on Java 17 and 25, and harmless between them.
  public void show(long doneBytes, long totalBytes) {
    if (bar == null && doneBytes < totalBytes && System.console() != null) {
      bar =
          new ProgressBarBuilder()
              .setTaskName(task)
              .setInitialMax(totalBytes)
              .setUnit(" MiB", 1 << 20)
              .setStyle(ProgressBarStyle.ASCII)
              .setUpdateIntervalMillis(200)
              .setConsumer(new ConsoleProgressBarConsumer(System.err, COLUMNS))
              .build();
    }
    if (bar != null) {
      bar.maxHint(totalBytes).stepTo(doneBytes);
    }
  }

  @Override
  public void close() {
    if (bar != null) {
      bar.close();
    }
  }
}
