package spacefs.cli.admin;

import static java.util.Objects.requireNonNull;

import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import spacefs.cli.control.ControlClient;
import spacefs.cli.control.Mounts;
import spacefs.cli.control.Sockets;
import spacefs.core.Threads;
import spacefs.core.UserError;
import spacefs.fuse.MountTable;

/** Finds the daemons on this machine, and asks them without waiting for ever on a frozen one. */
public final class Daemons {
  static final String PATH_HELP =
      "A mount or any path in it, or a directory that this machine serves.";
  private static final Duration TIMEOUT = Duration.ofSeconds(10);

  private Daemons() {}

  /** The daemon of a mount or of an export; with no path, all of them, servers first. */
  public static List<ControlClient> at(@Nullable Path path) {
    if (path == null) {
      return Stream.concat(
              Sockets.servers().stream(),
              MountTable.read().stream().filter(MountTable.Row::isSpacefs).map(ControlClient::of))
          .toList();
    }
    try {
      return List.of(ControlClient.of(Mounts.containing(path)));
    } catch (UserError notMounted) {
      String export = Mounts.realPath(path).toString();
      return List.of(
          Sockets.servers().stream()
              .filter(
                  server ->
                      ask(server)
                          .handle(
                              (status, failure) -> status != null && status.source().equals(export))
                          .join())
              .findFirst()
              .orElseThrow(() -> notMounted));
    }
  }

  /** With no path, the machine's only server or, if it has none, its only mount. */
  static ControlClient one(@Nullable Path path) {
    List<ControlClient> found = path == null ? Sockets.servers() : List.of();
    if (found.isEmpty()) {
      found = at(path);
    }
    if (found.size() != 1) {
      throw new UserError(
          found.isEmpty()
              ? "No spacefs mount or server is running on this machine; run this on the head or on a node."
              : "Several spacefs daemons are running on this machine; name a mount point or an export.");
    }
    return found.get(0);
  }

  /** The status with every node's metrics. Throws {@link UserError} if it cannot be had. */
  public static Status status(ControlClient daemon) {
    return await(ask(daemon));
  }

  static Status await(CompletableFuture<Status> answer) {
    try {
      return answer.join();
    } catch (CompletionException e) {
      throw (UserError) requireNonNull(e.getCause());
    }
  }

  static CompletableFuture<Status> ask(ControlClient daemon) {
    return CompletableFuture.supplyAsync(
            () -> daemon.ask(Status.CLUSTER_COMMAND, Map.of(), Status.class),
            Threads.each("status"))
        .orTimeout(TIMEOUT.toSeconds(), TimeUnit.SECONDS)
        .exceptionally(
            failure -> {
              throw failure.getCause() instanceof UserError error
                  ? error
                  : new UserError(
                      "The daemon of "
                          + daemon
                          + " does not answer; see whether it is stopped or short of memory.",
                      failure);
            });
  }
}
