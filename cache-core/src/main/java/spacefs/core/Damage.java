package spacefs.core;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.file.StandardOpenOption.APPEND;
import static java.nio.file.StandardOpenOption.CREATE;
import static java.nio.file.StandardOpenOption.SYNC;

import com.google.common.base.Splitter;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HexFormat;
import java.util.List;
import java.util.stream.Collectors;

/**
 * One or more writes that a store had taken, and has lost to damage on its disk.
 *
 * <p>They are noted in the store's directory before the store is repaired, and stay there until its
 * owner has dealt with them. The file has a line for each, of {@code key=value} pairs in hex. Any
 * other line stands for writes of which nothing is known.
 *
 * @param changes what the write seems to have been, or empty if nothing is known. Any byte of it
 *     may be wrong, and long values are cut short.
 */
public record Damage(List<Change> changes) {
  static final Damage UNKNOWN = new Damage(List.of());

  private static final String FILE = "DAMAGE";
  private static final HexFormat HEX = HexFormat.of();

  /** A key, with an empty value if it was deleted. */
  @SuppressWarnings("ArrayRecordComponent")
  public record Change(byte[] key, byte[] value) {}

  static void note(Path store, List<Damage> found) throws IOException {
    List<String> lines = found.stream().map(Damage::encode).toList();
    Files.write(store.resolve(FILE), lines, ISO_8859_1, CREATE, APPEND, SYNC);
    Durable.sync(store);
  }

  static List<Damage> notedIn(Path store) throws IOException {
    Path file = store.resolve(FILE);
    return Files.exists(file)
        ? Files.readAllLines(file, ISO_8859_1).stream().map(Damage::decode).toList()
        : List.of();
  }

  static void forget(Path store) throws IOException {
    if (Files.deleteIfExists(store.resolve(FILE))) {
      Durable.sync(store);
    }
  }

  private String encode() {
    return changes.stream()
        .map(change -> HEX.formatHex(change.key) + "=" + HEX.formatHex(change.value))
        .collect(Collectors.joining(" "));
  }

  private static Damage decode(String line) {
    try {
      return new Damage(
          Splitter.on(' ')
              .splitToStream(line)
              .map(Splitter.on('=')::splitToList)
              .map(pair -> new Change(HEX.parseHex(pair.get(0)), HEX.parseHex(pair.get(1))))
              .toList());
    } catch (IllegalArgumentException | IndexOutOfBoundsException e) {
      return UNKNOWN;
    }
  }
}
