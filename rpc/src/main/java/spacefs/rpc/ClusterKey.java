package spacefs.rpc;

import static com.google.common.base.Preconditions.checkArgument;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import com.google.common.base.Splitter;
import com.google.common.collect.Lists;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.nio.file.attribute.PosixFileAttributes;
import java.nio.file.attribute.PosixFilePermission;
import java.security.GeneralSecurityException;
import java.security.cert.Certificate;
import java.util.Collection;
import java.util.EnumMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import spacefs.core.Durable;
import spacefs.core.UserError;

/**
 * The contents of a key file: the key that this member shows, and at most one other that it still,
 * or already, trusts.
 *
 * <p>A rotation takes three steps, and the file goes to every member after each. Members that are
 * one step apart always trust each other, so nothing stops.
 */
public final class ClusterKey {
  private static final String MAGIC = "spacefs-key";
  private static final String VERSION = "1";
  private static final int MAX_FILE_BYTES = 16 * 1024;

  /** Where a key file stands in a rotation. */
  public enum Stage {
    /** One key. */
    SETTLED,
    /** A new key is trusted but not yet shown. */
    INTRODUCED,
    /** The new key is shown, and the old one is still trusted. */
    SWITCHED
  }

  private enum Role {
    CURRENT,
    NEXT,
    PREVIOUS
  }

  private final Map<Role, Identity> keys;

  private ClusterKey(Map<Role, Identity> keys) {
    this.keys = new EnumMap<>(keys);
  }

  /** Makes a key file that only its owner can read. Never overwrites one. */
  public static ClusterKey generate(Path file) {
    ClusterKey key = new ClusterKey(Map.of(Role.CURRENT, Identity.generate()));
    key.save(file, false);
    return key;
  }

  /** Takes the next step of a rotation and returns what the file holds now. */
  public static ClusterKey rotate(Path file) {
    ClusterKey old = load(file);
    ClusterKey key =
        new ClusterKey(
            switch (old.stage()) {
              case SETTLED -> Map.of(Role.CURRENT, old.current(), Role.NEXT, Identity.generate());
              case INTRODUCED ->
                  Map.of(
                      Role.CURRENT,
                      requireNonNull(old.keys.get(Role.NEXT)),
                      Role.PREVIOUS,
                      old.current());
              case SWITCHED -> Map.of(Role.CURRENT, old.current());
            });
    key.save(file, true);
    return key;
  }

  /** Reads a key file, or says in a {@link UserError} why it cannot be used. */
  public static ClusterKey load(Path file) {
    try (InputStream in = Files.newInputStream(file)) {
      ClusterKey key = parse(file, new String(in.readNBytes(MAX_FILE_BYTES), UTF_8));
      if (Files.getPosixFilePermissions(file).stream().anyMatch(ClusterKey::isShared)) {
        throw new UserError(
            "Other users have access to the key file " + file + "; run chmod 600 on it.");
      }
      return key;
    } catch (NoSuchFileException e) {
      throw new UserError(
          "There is no key file at "
              + file
              + "; copy the server's key there, or name it with --key.",
          e);
    } catch (IOException e) {
      throw new UserError(
          "Cannot read the key file " + file + "; check that it is a file and that you own it.", e);
    }
  }

  public Stage stage() {
    if (keys.containsKey(Role.NEXT)) {
      return Stage.INTRODUCED;
    }
    return keys.containsKey(Role.PREVIOUS) ? Stage.SWITCHED : Stage.SETTLED;
  }

  /** Names the current key without giving it away. */
  public String fingerprint() {
    return current().fingerprint();
  }

  Identity current() {
    return requireNonNull(keys.get(Role.CURRENT));
  }

  Collection<Identity> identities() {
    return keys.values();
  }

  boolean trusts(Certificate certificate) {
    return identities().stream().anyMatch(key -> key.certificate().equals(certificate));
  }

  private static boolean isShared(PosixFilePermission permission) {
    return !permission.name().startsWith("OWNER");
  }

  /** Reads words, not lines, so a key survives being pasted through a terminal or an editor. */
  private static ClusterKey parse(Path file, String text) {
    List<String> words = Splitter.onPattern("[\\s\\uFEFF]+").omitEmptyStrings().splitToList(text);
    if (words.size() < 2 || !words.get(0).equals(MAGIC)) {
      throw new UserError(
          file
              + " is not a spacefs key file; copy the server's key byte for byte, or make one with spacefs keygen.");
    }
    if (!words.get(1).equals(VERSION)) {
      throw new UserError(
          "The key file "
              + file
              + " has a format that this spacefs does not know; upgrade spacefs.");
    }
    try {
      Map<Role, Identity> keys = new EnumMap<>(Role.class);
      for (List<String> line : Lists.partition(words.subList(2, words.size()), 3)) {
        checkArgument(line.size() == 3);
        keys.put(
            Role.valueOf(line.get(0).toUpperCase(Locale.ROOT)),
            Identity.decode(line.get(1), line.get(2)));
      }
      checkArgument(keys.containsKey(Role.CURRENT));
      return new ClusterKey(keys);
    } catch (GeneralSecurityException | IllegalArgumentException e) {
      throw new UserError(
          "The key file " + file + " is damaged; copy it again from the server.", e);
    }
  }

  private void save(Path file, boolean replace) {
    StringBuilder text = new StringBuilder(MAGIC + " " + VERSION + "\n");
    keys.forEach(
        (role, key) ->
            text.append(role.name().toLowerCase(Locale.ROOT))
                .append(' ')
                .append(key.encode())
                .append('\n'));
    try {
      Path target = replace ? file.toRealPath() : file.toAbsolutePath();
      Path directory = requireNonNull(target.getParent());
      Durable.createDirectories(directory);
      Path draft = Files.createTempFile(directory, ".key", null);
      try {
        Files.writeString(draft, text, StandardOpenOption.WRITE, StandardOpenOption.SYNC);
        if (replace) {
          Files.setOwner(draft, Files.readAttributes(target, PosixFileAttributes.class).owner());
          Files.move(draft, target, StandardCopyOption.ATOMIC_MOVE);
        } else {
          Files.move(draft, target);
        }
      } finally {
        Files.deleteIfExists(draft);
      }
      // After a power cut the server would otherwise make another key, and shut every node out.
      Durable.sync(directory);
    } catch (FileAlreadyExistsException e) {
      throw new UserError(
          e.getFile()
              + " already exists; choose another name, or change the key in it with keygen --rotate.",
          e);
    } catch (IOException e) {
      throw new UserError(
          "Cannot write the key file " + file + "; choose a directory that you can write to.", e);
    }
  }
}
