package spacefs.cli;

import static java.util.Objects.requireNonNull;

import com.google.common.net.HostAndPort;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;
import spacefs.cli.cache.CacheOptions;
import spacefs.cli.control.LocalUser;
import spacefs.cli.control.Mounts;
import spacefs.cli.daemon.Background;
import spacefs.cli.daemon.Lifetime;
import spacefs.cli.text.Sizes;
import spacefs.core.PrivateDirectories;
import spacefs.core.Threads;
import spacefs.core.UserError;
import spacefs.fuse.Fusermount;
import spacefs.fuse.MountTable;
import spacefs.memory.Pages;
import spacefs.node.NodeConfig;
import spacefs.node.blocks.CacheConfig;
import spacefs.rpc.InProcessTransport;
import spacefs.rpc.TlsTransport;
import spacefs.rpc.Transport;
import spacefs.server.ServerConfig;

@Command(
    name = "mount",
    sortOptions = false,
    description =
        "Mount a server's export, or a local directory with the server embedded. Returns once the mount answers.",
    footerHeading = "%nExamples:%n",
    footer = {
      "  spacefs mount head /data --key cluster.key --cache-size 16G",
      "  spacefs mount home=head1,scratch=head2:7071 /data",
      "  spacefs mount ./photos /mnt/photos -o ro"
    })
final class MountCommand implements Callable<Integer> {
  private static final HostAndPort EMBEDDED =
      HostAndPort.fromParts("localhost", Addresses.DEFAULT_PORT);

  @Spec private @Nullable CommandSpec spec;

  @Parameters(
      index = "0",
      paramLabel = "HOST[:PORT]|DIR",
      description = "The server; or several, as NAME=HOST[:PORT],...; or a directory.")
  private String source = "";

  @Parameters(index = "1", paramLabel = "MOUNTPOINT", description = "An empty directory.")
  private Path target = Path.of("");

  @Option(names = "--key", paramLabel = "FILE", description = Places.KEY_HELP)
  private Path key = Places.key();

  @Option(
      names = "--state-dir",
      paramLabel = "DIR",
      description = "Where the log disk and the daemon's log go. Use a local disk.")
  private @Nullable Path stateDir;

  @Option(
      names = {"-f", "--foreground"},
      description = "Stay attached, and log to standard error.")
  private boolean foreground;

  @Mixin private final CacheOptions cache = new CacheOptions();

  @Option(
      names = "--log-size",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description =
          "How much the log disk may hold before writers slow to the server's pace (default: 4G).")
  private long logLimitBytes = 4L << 30;

  @Option(
      names = "--binding",
      paramLabel = "NAME",
      description = "kernel (the default; coherent) or jnr-fuse (close-to-open).")
  private Binding binding = Binding.KERNEL;

  @Option(
      names = {"-o", "--options"},
      paramLabel = "OPTION",
      split = ",",
      description =
          "ro, allow_other, allow_owner, suid, dev, noexec, nonempty, cache=shared, fsync=log, names=server, soft, timeout=TIME.")
  private List<String> options = new ArrayList<>();

  @Override
  public Integer call() throws IOException {
    MountFlags flags = MountFlags.parse(options, LocalUser.SELF == LocalUser.ROOT);
    Fusermount.checkUsable();
    Path mountPoint = freeMountPoint(flags);
    Path export = isDirectory() ? ServeCommand.export(Background.resolve(source)) : null;
    Map<String, HostAndPort> servers = export == null ? servers() : Map.of("", EMBEDDED);
    Path state = stateDir(export, servers, mountPoint);
    PrivateDirectories.create(state);
    if (!foreground && !Background.isDaemon()) {
      Background.start(
          requireNonNull(spec).root().commandLine().getParseResult().originalArgs(),
          state.resolve("daemon.err"));
      return 0;
    }
    checkForLeftWrites(state, mountPoint);
    // The first use of jnr-ffi is slow, and so is that of TLS.
    CompletableFuture<Void> loaded =
        CompletableFuture.runAsync(() -> new Pages(1).close(), Threads.each("preload"));
    NodeConfig node =
        new NodeConfig(
            servers,
            state,
            caching(state, mountPoint, export),
            export == null,
            flags.readOnly(),
            flags.sharedCache(),
            flags.fsyncToLog(),
            flags.logsNames(),
            logLimitBytes,
            flags.softTimeout());
    if (Background.isDaemon()) {
      Logging.toFile(state.resolve("daemon.log"));
    }
    // As it was typed, so that mount -a knows its fstab line again.
    MountDaemon.Target what =
        new MountDaemon.Target(
            export == null ? source : export.toString(), mountPoint, binding, flags);
    Transport transport = export == null ? new TlsTransport(key) : new InProcessTransport();
    loaded.join();
    Lifetime.run(
        signalled ->
            new MountDaemon(node, transport, what)
                .run(export == null ? null : embedded(export), signalled));
    return 0;
  }

  private CacheConfig caching(Path state, Path mountPoint, @Nullable Path export) {
    CacheConfig caching = cache.toConfig(state);
    if (caching.diskBytes() > 0) {
      Path named = requireNonNull(caching.diskDirectory()).toAbsolutePath();
      // That disk may hang, and must not keep the mount from starting.
      Path real =
          CompletableFuture.supplyAsync(() -> Mounts.realPath(named), Threads.each("resolve"))
              .completeOnTimeout(named.normalize(), 1, TimeUnit.SECONDS)
              .join();
      requireOutside(real, "--disk-cache-dir", mountPoint, export);
    }
    return caching;
  }

  /** The state directory depends on how the server is named, and another would start a new log. */
  private static void checkForLeftWrites(Path state, Path mountPoint) throws IOException {
    for (Path other : Places.statesOf(mountPoint)) {
      if (!Files.isSameFile(other, state) && Places.hasLeftWrites(other)) {
        throw new UserError(
            "An earlier mount here left writes in "
                + other
                + "; mount it once more exactly as before, or save them with spacefs recover --salvage-log "
                + other
                + ".");
      }
    }
  }

  private ServerConfig embedded(Path export) {
    Path state = stateDir == null ? Places.serverState(export) : stateDir.resolve("server");
    return new ServerConfig(export, state, EMBEDDED, false, false, ServeCommand.DEFAULT_LEASE);
  }

  /**
   * A directory wins over a host of the same name, unless a key is given or it is the mount point.
   */
  private boolean isDirectory() {
    if (source.contains("/")
        && !source.contains(":/")
        && (!source.matches("[^./][^=]*=.*") || Files.exists(Background.resolve(source)))) {
      return true;
    }
    Path path = Background.resolve(source);
    return Files.isDirectory(path) && !path.equals(target) && key.equals(Places.key());
  }

  private Map<String, HostAndPort> servers() {
    Map<String, HostAndPort> servers = Addresses.servers(source);
    for (HostAndPort server : servers.values()) {
      if (!Addresses.resolves(server)) {
        throw new UserError(
            "There is no directory or host named " + server.getHost() + "; check the spelling.");
      }
    }
    return servers;
  }

  private Path stateDir(@Nullable Path export, Map<String, HostAndPort> servers, Path mountPoint) {
    if (export != null && (mountPoint.startsWith(export) || export.startsWith(mountPoint))) {
      throw new UserError(
          "The mount point and "
              + export
              + " overlap, so the mount would contain itself; choose a mount point elsewhere.");
    }
    if (stateDir == null) {
      return export == null
          ? Places.nodeState(servers, mountPoint)
          : Places.embeddedNodeState(export, mountPoint);
    }
    Path state = Mounts.realPath(stateDir);
    requireOutside(state, "--state-dir", mountPoint, export);
    return state;
  }

  private static void requireOutside(
      Path directory, String flag, Path mountPoint, @Nullable Path export) {
    if (directory.startsWith(mountPoint) || (export != null && directory.startsWith(export))) {
      throw new UserError(
          directory
              + " lies inside the mount point or the export; choose a "
              + flag
              + " elsewhere.");
    }
  }

  /** Clears away a mount whose daemon has died. */
  private Path freeMountPoint(MountFlags flags) {
    Path mountPoint = Mounts.realPath(target);
    MountTable.at(mountPoint)
        .filter(MountTable.Row::isSpacefs)
        .ifPresent(StuckMounts::abortIfKilled);
    if (MountTable.at(mountPoint)
        .filter(row -> row.isSpacefs() && Mounts.isDead(row))
        .isPresent()) {
      Fusermount.unmount(mountPoint, true);
    }
    if (MountTable.at(mountPoint).filter(row -> row.isSpacefs() || !flags.nonEmpty()).isPresent()) {
      throw new UserError(
          "Something is already mounted on "
              + mountPoint
              + "; unmount it, or choose another mount point.");
    }
    if (!Files.isDirectory(mountPoint)) {
      throw new UserError(
          "The mount point " + mountPoint + " is not a directory; make it with mkdir.");
    }
    if (!Files.isWritable(mountPoint) && LocalUser.SELF != LocalUser.ROOT) {
      throw new UserError(
          "You may not write to " + mountPoint + "; choose a mount point that you own.");
    }
    if (!flags.nonEmpty()
        && Objects.requireNonNullElse(mountPoint.toFile().list(), new String[0]).length > 0) {
      throw new UserError(
          "The mount point "
              + mountPoint
              + " is not empty; choose another, or hide its files with -o nonempty.");
    }
    return mountPoint;
  }
}
