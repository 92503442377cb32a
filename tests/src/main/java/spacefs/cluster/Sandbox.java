package spacefs.cluster;

import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.Lists;
import com.google.common.util.concurrent.Uninterruptibles;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.ScheduledFuture;
import java.util.concurrent.TimeUnit;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import spacefs.core.Threads;
import spacefs.fuse.MountTable;

/**
 * A scratch directory, with the daemons that were started for it and whatever is mounted below it.
 * All of that goes when it is closed, or when this process ends.
 */
public final class Sandbox implements AutoCloseable {
  private static final ScheduledExecutorService WATCHDOG =
      Executors.newSingleThreadScheduledExecutor(Threads.named("watchdog"));

  private final Path root;
  private final Map<String, Daemon> daemons = new ConcurrentHashMap<>();
  private final Thread atExit = new Thread(this::remove);
  private @Nullable ScheduledFuture<?> alarm;
  private volatile boolean timedOut;

  public Sandbox() {
    try {
      root = Files.createTempDirectory("spacefs-test").toRealPath();
      Files.setPosixFilePermissions(root, PosixFilePermissions.fromString("rwxr-xr-x"));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    Runtime.getRuntime().addShutdownHook(atExit);
  }

  public Path path(String name) {
    return root.resolve(name);
  }

  /** Makes the directory if it is not there. */
  public Path directory(String name) {
    path(name).toFile().mkdirs();
    return path(name);
  }

  public Daemon start(String name, List<String> command, Map<String, String> variables) {
    Daemon daemon = new Daemon(command, variables, path(name + ".log"));
    checkState(daemons.put(name, daemon) == null, "two daemons are named %s", name);
    return daemon;
  }

  public Daemon daemon(String name) {
    return requireNonNull(daemons.get(name), name);
  }

  /**
   * Sets the watchdog anew. If it fires, it prints the daemons' threads and frees whatever is
   * stuck.
   */
  public synchronized void failAfter(Duration limit) {
    if (alarm != null) {
      alarm.cancel(false);
    }
    alarm = WATCHDOG.schedule(this::timeOut, limit.toMillis(), TimeUnit.MILLISECONDS);
  }

  public boolean hasTimedOut() {
    return timedOut;
  }

  public String logs() {
    return daemons.entrySet().stream()
        .map(each -> "--- " + each.getKey() + "\n" + each.getValue().log())
        .collect(Collectors.joining());
  }

  private void timeOut() {
    timedOut = true;
    daemons.values().forEach(daemon -> daemon.signal("QUIT"));
    Uninterruptibles.sleepUninterruptibly(Duration.ofSeconds(1));
    System.err.println("The watchdog fired in " + root + "\n" + logs());
    stopEverything();
  }

  private void stopEverything() {
    for (MountTable.Row mount : Lists.reverse(mounts())) {
      // A forced unmount aborts a FUSE connection even where fusectl is not mounted.
      new Shell()
          .with("AT", mount.mountPoint())
          .with("DEVICE", mount.device())
          .bash(
              """
              abort=/sys/fs/fuse/connections/${DEVICE#0:}/abort
              if [ -w "$abort" ]; then echo 1 > "$abort" || true; fi
              umount -ci -f "$AT" || umount -ci -l "$AT" || fusermount3 -uz "$AT" || true
              """);
    }
    daemons.values().forEach(Daemon::kill);
  }

  private List<MountTable.Row> mounts() {
    return MountTable.read().stream().filter(mount -> mount.mountPoint().startsWith(root)).toList();
  }

  private void remove() {
    stopEverything();
    checkState(mounts().isEmpty(), "Still mounted: %s", mounts());
    // A daemon that detached itself may still be closing its files.
    Shell.await(
        root + " to be removed",
        () ->
            new Shell().attempt(List.of("rm", "-rf", "--one-file-system", root.toString())).status()
                == 0);
  }

  @Override
  public synchronized void close() {
    if (alarm != null) {
      alarm.cancel(false);
    }
    remove();
    Runtime.getRuntime().removeShutdownHook(atExit);
  }
}
