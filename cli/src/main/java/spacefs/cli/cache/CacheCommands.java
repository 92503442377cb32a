package spacefs.cli.cache;

import java.nio.file.Path;
import java.util.List;
import spacefs.cli.control.ControlServer;
import spacefs.node.Node;

/** Where the cache's commands join the command line and the daemon. */
public final class CacheCommands {
  private CacheCommands() {}

  /** Classes with picocli's {@code @Command}. */
  public static List<Class<?>> subcommands() {
    return List.of();
  }

  /** Adds their handlers to a mount's daemon. */
  public static void register(ControlServer control, Node node, Path mountPoint) {}
}
