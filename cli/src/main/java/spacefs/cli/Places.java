package spacefs.cli;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Ascii;
import com.google.common.hash.Hashing;
import com.google.common.net.HostAndPort;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import org.slf4j.LoggerFactory;
import spacefs.cli.control.LocalUser;
import spacefs.cli.control.Mounts;
import spacefs.core.ThisHost;
import spacefs.log.LogDisk;

/** Where keys and state go unless the user says otherwise. */
final class Places {
  static final String KEY_HELP =
      "The cluster key (default: cluster.key in /etc/spacefs for root, and in ~/.config/spacefs for others).";
  private static final String MOUNT_POINT_FILE = "mount-point";
  private static final String HOST_FILE = "host";

  private Places() {}

  static Path key() {
    return userOr("/etc", "XDG_CONFIG_HOME", ".config").resolve("cluster.key");
  }

  static Path config() {
    return key().resolveSibling("spacefs.conf");
  }

  /** One for each export, so that two servers cannot both serve it. */
  static Path serverState(Path export) {
    return state("server", export, "", export);
  }

  /** One for each export, so that its log is replayed wherever it is mounted next. */
  static Path embeddedNodeState(Path export, Path mountPoint) {
    return state("local", export, "", export, mountPoint);
  }

  /** A mount of several servers keeps its state when one is added. */
  static Path nodeState(Map<String, HostAndPort> servers, Path mountPoint) {
    return state("node", mountPoint, Objects.toString(servers.get(""), ""), mountPoint);
  }

  /** Leaves a note by which {@link #statesOf} finds the directory once nothing is mounted. */
  static void noteMountPoint(Path stateDir, Path mountPoint) {
    try {
      Files.writeString(stateDir.resolve(MOUNT_POINT_FILE), mountPoint.toString());
      Files.writeString(stateDir.resolve(HOST_FILE), ThisHost.name());
    } catch (IOException e) {
      LoggerFactory.getLogger(Places.class).warn("Cannot write to {}: {}", stateDir, e.toString());
    }
  }

  /** The state directories last used for this mount point, or the path itself if it is one. */
  static List<Path> statesOf(Path path) throws IOException {
    if (Files.isRegularFile(path.resolve(MOUNT_POINT_FILE))) {
      return List.of(path);
    }
    List<Path> found = new ArrayList<>();
    // Anyone could have made the spare directory, and what is in it.
    boolean spareIsOurs =
        Files.isDirectory(spareBase(), LinkOption.NOFOLLOW_LINKS) && isOurs(spareBase());
    for (Path base : spareIsOurs ? List.of(usualBase(), spareBase()) : List.of(usualBase())) {
      for (File state : Objects.requireNonNullElse(base.toFile().listFiles(), new File[0])) {
        Path note = state.toPath().resolve(MOUNT_POINT_FILE);
        if (says(note, path.toString())) {
          found.add(state.toPath());
        }
      }
    }
    return found;
  }

  /** Whether this user's node on this host has ended, and left writes in that state directory. */
  static boolean hasLeftWrites(Path stateDir) throws IOException {
    // Opening a log changes its files, and a home directory is often shared between the nodes.
    return isOurs(stateDir)
        && says(stateDir.resolve(HOST_FILE), ThisHost.name())
        && LogDisk.hasLeftWrites(stateDir);
  }

  static boolean isOurs(Path path) throws IOException {
    return Files.getAttribute(path, "unix:uid").equals(LocalUser.SELF);
  }

  private static boolean says(Path note, String text) throws IOException {
    return Files.isRegularFile(note)
        && Files.isReadable(note)
        && Arrays.equals(Files.readAllBytes(note), text.getBytes(UTF_8));
  }

  private static Path state(String kind, Path subject, String qualifier, Path... keepOutOf) {
    Path usual = Mounts.realPath(usualBase());
    Path base =
        Arrays.stream(keepOutOf).anyMatch(usual::startsWith)
            ? LocalUser.claimDirectory(spareBase(), "rwx------")
            : usual;
    String label =
        Ascii.truncate(String.valueOf(subject.getFileName()).replaceAll("[^\\w.]", "_"), 32, "");
    // A home directory is often shared between the nodes.
    String identity =
        String.join(
            "\0",
            LocalUser.SELF == LocalUser.ROOT ? "" : ThisHost.name(),
            qualifier,
            subject.toString());
    return base.resolve(
        kind
            + "-"
            + label
            + "-"
            + Hashing.sha256().hashString(identity, UTF_8).toString().substring(0, 12));
  }

  private static Path usualBase() {
    return userOr("/var/lib", "XDG_STATE_HOME", ".local/state");
  }

  private static Path spareBase() {
    return Path.of("/var/tmp/spacefs-" + Integer.toUnsignedString(LocalUser.SELF));
  }

  private static Path userOr(String forRoot, String variable, String inHome) {
    String chosen = System.getenv().getOrDefault(variable, "");
    if (chosen.startsWith("/")) {
      return Path.of(chosen, "spacefs");
    }
    return LocalUser.SELF == LocalUser.ROOT
        ? Path.of(forRoot, "spacefs")
        : Path.of(
                System.getenv().getOrDefault("HOME", System.getProperty("user.home")),
                inHome,
                "spacefs")
            .toAbsolutePath();
  }
}
