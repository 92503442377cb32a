package spacefs.cli.admin;

import com.google.common.net.HostAndPort;
import java.nio.file.Files;
import java.util.List;
import org.jspecify.annotations.Nullable;
import spacefs.cli.control.ControlServer;
import spacefs.core.Figures;
import spacefs.server.ServerConfig;
import spacefs.server.StorageServer;

/**
 * A server's side of the commands in this package.
 *
 * @param page the address of its status page, if it has one
 */
public record ServerAdmin(
    StorageServer server, ServerConfig config, HostAndPort address, @Nullable String page) {
  public void register(ControlServer control) {
    control.on(Status.COMMAND, call -> call.send(status()));
    control.on(Status.CLUSTER_COMMAND, call -> call.send(status()));
    control.on(
        EvictNodeCommand.COMMAND,
        call -> EvictNodeCommand.serve(call, status().nodes(), server::evict));
  }

  public Status status() {
    List<String> errors =
        Files.isDirectory(config.export())
            ? List.of()
            : List.of(
                "The export "
                    + config.export()
                    + " is gone; put it back, or restart the server on its new path.");
    return new Status(
        "server",
        config.export().toString(),
        address.toString(),
        ProcessHandle.current().pid(),
        config.stateDir().toString(),
        null,
        page,
        config.readOnly(),
        true,
        errors,
        server.warnings(),
        server.nodes().stream().map(node -> Member.of(node, false)).toList(),
        Figures.of(server.metrics()));
  }
}
