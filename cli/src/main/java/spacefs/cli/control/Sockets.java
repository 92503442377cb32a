package spacefs.cli.control;

import com.google.common.primitives.Ints;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.stream.Stream;
import spacefs.fuse.MountTable;

/**
 * Where control sockets are. A mount's is named by its owner and its device number, both of which
 * anybody can read from the mount table without touching the mount.
 */
public final class Sockets {
  private static final Path ROOTS = Path.of("/run/spacefs");
  private static final String USERS_PARENT = "/tmp";
  private static final String USERS_PREFIX = "spacefs-";
  private static final String SERVER_PREFIX = "server-";

  private Sockets() {}

  public static Path of(MountTable.Row mount) {
    return directory(mount.owner()).resolve("mount-" + mount.device());
  }

  /** Also removes the sockets that this user's killed servers left behind. */
  public static Path ofThisServer() {
    Path own = directory(LocalUser.SELF);
    names(own, SERVER_PREFIX)
        .map(name -> own.resolve(name))
        .filter(socket -> !new ControlClient(socket, LocalUser.SELF, "").isListening())
        .forEach(socket -> socket.toFile().delete());
    return own.resolve(SERVER_PREFIX + ProcessHandle.current().pid());
  }

  /** The servers that are running on this machine. */
  public static List<ControlClient> servers() {
    Stream<Integer> users =
        names(Path.of(USERS_PARENT), USERS_PREFIX)
            .map(name -> Ints.tryParse(name.substring(USERS_PREFIX.length())))
            .filter(uid -> uid != null && uid > 0);
    return Stream.concat(Stream.of(LocalUser.ROOT), users)
        .flatMap(
            uid ->
                names(directory(uid), SERVER_PREFIX)
                    .map(name -> new ControlClient(directory(uid).resolve(name), uid, name)))
        .filter(ControlClient::isListening)
        .toList();
  }

  private static Stream<String> names(Path directory, String prefix) {
    String[] names = directory.toFile().list();
    return names == null
        ? Stream.empty()
        : Arrays.stream(names).filter(name -> name.startsWith(prefix)).sorted();
  }

  private static Path directory(int uid) {
    return uid == LocalUser.ROOT
        ? ROOTS
        : Path.of(USERS_PARENT, USERS_PREFIX + Integer.toUnsignedString(uid));
  }
}
