package spacefs.cli;

import com.google.common.net.HostAndPort;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import spacefs.cli.admin.ServerAdmin;
import spacefs.cli.control.ControlServer;
import spacefs.cli.control.Mounts;
import spacefs.cli.control.Sockets;
import spacefs.cli.daemon.Lifetime;
import spacefs.cli.daemon.Systemd;
import spacefs.cli.monitor.WebServer;
import spacefs.core.ThisHost;
import spacefs.core.UserError;
import spacefs.rpc.ClusterKey;
import spacefs.rpc.TlsTransport;
import spacefs.server.ServerConfig;
import spacefs.server.StorageServer;

@Command(
    name = "serve",
    description = "Export a directory to the nodes. Runs until it is signalled.",
    footer = "%nExample: spacefs serve /srv/data --root-squash")
final class ServeCommand implements Runnable {
  static final Duration DEFAULT_LEASE = Duration.ofSeconds(30);

  @Parameters(paramLabel = "DIR", arity = "0..1", description = "The directory to export.")
  private @Nullable Path directory;

  @Option(
      names = "--export",
      paramLabel = "DIR",
      description = "The same, for the config file. DIR goes before it.")
  private @Nullable Path configured;

  @Option(
      names = "--listen",
      paramLabel = "HOST:PORT",
      converter = Addresses.class,
      description = "Where to listen (default: every address, port 7070; port 0 takes a free one).")
  private HostAndPort listen = HostAndPort.fromParts("0.0.0.0", Addresses.DEFAULT_PORT);

  @Option(
      names = "--key",
      paramLabel = "FILE",
      description = Places.KEY_HELP + " It is made if it is missing.")
  private Path key = Places.key();

  @Option(
      names = "--state-dir",
      paramLabel = "DIR",
      description = "Where the server keeps its own state, outside the export.")
  private @Nullable Path stateDir;

  @Option(names = "--read-only", description = "Refuse every change.")
  private boolean readOnly;

  @Option(names = "--root-squash", description = "Treat root on a node as nobody.")
  private boolean rootSquash;

  @Option(
      names = "--new-export",
      description =
          "Serve DIR though it is not the directory that was served before. Every node must then mount again.")
  private boolean newExport;

  @Option(
      names = "--lease",
      paramLabel = "TIME",
      description = "How long a silent node keeps its tokens and locks (default: 30s).")
  private Duration lease = DEFAULT_LEASE;

  @Option(
      names = "--http",
      paramLabel = "HOST:PORT",
      converter = Addresses.class,
      description =
          "Where the status page, /metrics and /health are (default: 127.0.0.1:7080, or a free port if that is taken).")
  private @Nullable HostAndPort http;

  @Option(names = "--no-http", description = "Serve none of those.")
  private boolean noHttp;

  @Override
  public void run() {
    Path chosen = directory != null ? directory : configured;
    if (chosen == null) {
      throw new UserError(
          "No directory was named; give one, or set export under [serve] in "
              + Places.config()
              + ".");
    }
    Path export = export(chosen);
    if (Files.notExists(key)) {
      ClusterKey.generate(key);
      System.out.println(KeygenCommand.howToShare(key));
    }
    ServerConfig config =
        new ServerConfig(
            export,
            stateDir == null ? Places.serverState(export) : stateDir,
            listen,
            readOnly,
            rootSquash,
            lease,
            newExport);
    Lifetime.run(signalled -> serve(config, signalled));
  }

  static Path export(Path directory) {
    if (!Files.isDirectory(directory)) {
      throw new UserError(
          "There is no directory " + directory + "; name an existing one to export.");
    }
    return Mounts.realPath(directory);
  }

  private void serve(ServerConfig config, CompletableFuture<Boolean> signalled) {
    try (StorageServer server = StorageServer.start(config, new TlsTransport(key));
        ControlServer control = new ControlServer();
        WebServer web = noHttp ? null : new WebServer(http)) {
      HostAndPort address =
          HostAndPort.fromParts(
              listen.getHost().equals("0.0.0.0") ? ThisHost.name() : listen.getHost(),
              server.port());
      ServerAdmin admin =
          new ServerAdmin(server, config, address, web == null ? null : web.url(ThisHost.name()));
      admin.register(control);
      if (web != null) {
        web.start(admin::status);
        System.out.println("The status page is at " + admin.page());
      }
      control.listen(Sockets.ofThisServer());
      System.out.println(
          "Serving "
              + config.export()
              + ". On each node: spacefs mount "
              + address
              + " MOUNTPOINT");
      Systemd.notifyReady();
      signalled.join();
    }
  }
}
