package spacefs.cli.cache;

import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import spacefs.cli.control.ControlServer;
import spacefs.node.Node;

/** Where the cache's commands join the command line and the daemon. */
public final class CacheCommands {
  private CacheCommands() {}

  /** Classes with picocli's {@code @Command}. */
  public static List<Class<?>> subcommands() {
    return List.of(
        FileCommand.Warm.class,
        FileCommand.Pin.class,
        FileCommand.Unpin.class,
        FileCommand.Evict.class,
        FileCommand.Where.class,
        RunCommand.class,
        QueueCommand.class,
        TokensCommand.class,
        RefreshCommand.class,
        ResizeCommand.class);
  }

  /** Adds their handlers to a mount's daemon. */
  public static void register(
      ControlServer control, Node node, Path mountPoint, boolean openToAll) {
    Map<String, FileCall.Action> actions =
        Map.of(
            "warm",
            FileActions::warm,
            "pin",
            FileActions::pin,
            "unpin",
            FileActions::unpin,
            "evict",
            FileActions::evict,
            "where",
            FileActions::where,
            "run",
            JobActions::run,
            "queue",
            JobActions::queue,
            "tokens",
            TokensCommand::serve,
            "refresh",
            RefreshCommand::serve,
            "resize",
            ResizeCommand::serve);
    actions.forEach(
        (name, action) ->
            control.on(
                name,
                call -> {
                  if (!openToAll) {
                    call.requireOwner("use the cache of this mount");
                  }
                  new FileCall(call, node, mountPoint).run(action);
                }));
  }
}
