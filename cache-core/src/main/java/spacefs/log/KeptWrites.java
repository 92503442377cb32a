package spacefs.log;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Splitter;
import com.google.common.collect.Range;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.time.DateTimeException;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Base64;
import java.util.List;
import java.util.Properties;
import java.util.concurrent.TimeUnit;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import spacefs.core.Durable;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.core.PrivateDirectories;
import spacefs.core.UserError;

/**
 * Writes that could not be applied, kept for their owner. Each file's are a directory under {@code
 * kept} in the state directory: {@code data} holds the bytes end to end, and {@code info} says
 * whose they are and where they go. They can be read whether or not the node is mounted.
 */
public final class KeptWrites {
  /** The reason for keeping what is left of a file's writes. */
  public static final String DAMAGED = "the log disk was damaged, and part of these writes is lost";

  private static final String FORMAT = "1";
  private static final String ID_PATTERN = "[0-9]+-[0-9]+";
  private static final int BATCH_BYTES = 4 << 20;

  /** A stretch of the file. */
  public record Part(long offset, long length) {}

  /**
   * One file's kept writes.
   *
   * @param path within the export, as UTF-8, when the file was written; for people to read
   */
  public record Kept(String id, String path, String reason, Instant writtenAt, List<Part> parts) {
    public long bytes() {
      return parts.stream().mapToLong(Part::length).sum();
    }
  }

  private final Path stateDir;
  private final Path directory;

  public KeptWrites(Path stateDir) {
    this.stateDir = stateDir;
    directory = stateDir.resolve("kept");
  }

  /** Moves all of a file's logged writes here, safely on disk before they leave the log. */
  public void keep(LoggedFile file, String reason) {
    LoggedFile.Summary summary = file.summary();
    if (summary == null) {
      return;
    }
    synchronized (file) {
      store(file, summary.ctime(), reason);
      file.discard();
    }
  }

  /** Leaves an entry with no bytes, for writes of which nothing could be saved. */
  void noteLoss(LoggedFile empty, String reason) {
    store(empty, Instant.now(), reason);
  }

  /** Leaves an entry with no bytes, for a change to a name or to attributes that was not made. */
  public void noteChange(LogDisk log, ChangeLog.Entry change, Instant madeAt, String reason) {
    LoggedFile named = log.file(new FileId(change.number(), 0));
    byte[] path = new byte[change.path().remaining()];
    change.path().duplicate().get(path);
    named.setPath(path);
    store(named, madeAt, reason);
  }

  private void store(LoggedFile file, Instant writtenAt, String reason) {
    // The same name for the same writes, so that a crash before the discard leaves no second copy.
    String id =
        Math.abs(TimeUnit.MICROSECONDS.convert(Duration.between(Instant.EPOCH, writtenAt)))
            + "-"
            + Long.toUnsignedString(file.id().inode());
    Path target = directory.resolve(id);
    try {
      PrivateDirectories.create(target);
      Properties info = new Properties();
      info.setProperty("format", FORMAT);
      info.setProperty("path", Base64.getEncoder().encodeToString(file.path()));
      info.setProperty("written", writtenAt.toString());
      info.setProperty("parts", copy(file, target.resolve("data")));
      // The copy may be what finds the damage.
      info.setProperty("reason", file.isDamaged() ? DAMAGED : reason);
      try (OutputStream out = Files.newOutputStream(target.resolve("info.new"))) {
        info.store(out, null);
      }
      Durable.sync(target.resolve("info.new"));
      Files.move(
          target.resolve("info.new"), target.resolve("info"), StandardCopyOption.ATOMIC_MOVE);
      for (Path parent : List.of(target, directory, stateDir)) {
        Durable.sync(parent);
      }
    } catch (IOException | UserError e) {
      if (!Files.exists(target.resolve("info"))) {
        target.resolve("data").toFile().delete(); // A part of it would only fill the log's disk.
      }
      throw new FsException(
          Errno.EIO, "cannot keep the writes in " + directory + ": " + e.getMessage(), e);
    }
  }

  private static String copy(LoggedFile file, Path data) throws IOException {
    List<Part> parts = new ArrayList<>();
    try (FileChannel out =
        FileChannel.open(data, StandardOpenOption.CREATE, StandardOpenOption.WRITE)) {
      for (Range<Long> blocks : file.blocks().asRanges()) {
        for (long block = blocks.lowerEndpoint(); block < blocks.upperEndpoint(); block++) {
          for (Piece piece : file.salvage(block)) {
            Part last = parts.isEmpty() ? null : parts.get(parts.size() - 1);
            long start =
                last != null && last.offset() + last.length() == piece.offset()
                    ? parts.remove(parts.size() - 1).offset()
                    : piece.offset();
            parts.add(new Part(start, piece.end() - start));
            while (piece.data().hasRemaining()) {
              out.write(piece.data());
            }
          }
        }
      }
      out.force(true);
    }
    // The format has at least one part.
    return parts.isEmpty()
        ? "0+0"
        : parts.stream()
            .map(part -> part.offset() + "+" + part.length())
            .collect(Collectors.joining(" "));
  }

  /** Empties the log of an unmounted node into here, for when its export is gone for good. */
  public void salvageLog() {
    for (Path home : LogDisk.homesIn(stateDir)) {
      try (LogDisk log = LogDisk.open(stateDir, home)) {
        log.recovered().forEach(file -> keep(file, "it was taken from the log by hand"));
        for (ChangeLog.Entry change : log.changes().entries()) {
          noteChange(
              log,
              change,
              Instant.now(),
              "a change to this name or its attributes was taken from the log by hand");
          log.changes().remove(change.number(), change.number());
        }
        log.sync();
      } catch (FsException e) {
        throw new UserError(
            "Cannot salvage the log ("
                + e.getMessage()
                + "); make room on its disk or mend it, and try again.",
            e);
      }
    }
  }

  /** Oldest first. */
  public List<Kept> list() {
    return ids().stream().map(this::get).toList();
  }

  /** Oldest first, whether or not they can be read. */
  public List<String> ids() {
    try (Stream<Path> entries = Files.list(directory)) {
      return entries
          .filter(entry -> Files.exists(entry.resolve("info")))
          .sorted()
          .map(entry -> entry.getFileName().toString())
          .toList();
    } catch (NoSuchFileException e) {
      return List.of();
    } catch (IOException e) {
      throw new UserError("Cannot list " + directory + "; run this as the user who mounted.", e);
    }
  }

  public Kept get(String id) {
    Path file = directory.resolve(id.matches(ID_PATTERN) ? id : "-").resolve("info");
    Properties info = new Properties();
    try (InputStream in = Files.newInputStream(file)) {
      info.load(in);
      if (!FORMAT.equals(info.getProperty("format"))) {
        throw new UserError(
            file
                + " is in format "
                + info.getProperty("format")
                + ", and this spacefs reads format "
                + FORMAT
                + "; use the release that wrote it, or a newer one.");
      }
      List<Part> parts = new ArrayList<>();
      for (String part : Splitter.on(' ').split(info.getProperty("parts", ""))) {
        int plus = part.indexOf('+');
        parts.add(
            new Part(
                Long.parseLong(part.substring(0, plus)), Long.parseLong(part.substring(plus + 1))));
      }
      return new Kept(
          id,
          new String(Base64.getDecoder().decode(info.getProperty("path", "")), UTF_8),
          info.getProperty("reason", ""),
          Instant.parse(info.getProperty("written", "")),
          parts);
    } catch (NoSuchFileException e) {
      throw unknown(id);
    } catch (IOException
        | IllegalArgumentException
        | IndexOutOfBoundsException
        | DateTimeException e) {
      throw new UserError(
          file + " cannot be read or is damaged; the bytes are in the file `data` beside it.", e);
    }
  }

  /**
   * Writes the kept bytes at their offsets into {@code target}, which is made if it is missing.
   * Onto a copy of the file, that gives what the writer saw.
   */
  public void save(Kept kept, Path target) {
    try (FileChannel in = FileChannel.open(directory.resolve(kept.id()).resolve("data"));
        FileChannel out =
            FileChannel.open(target, StandardOpenOption.CREATE, StandardOpenOption.WRITE)) {
      for (Part part : kept.parts()) {
        out.position(part.offset());
        for (long left = part.length(); left > 0; ) {
          long count = in.transferTo(in.position(), Math.min(left, BATCH_BYTES), out);
          if (count == 0) {
            throw new IOException("the kept data ends early");
          }
          in.position(in.position() + count);
          left -= count;
        }
      }
      out.force(true);
    } catch (IOException e) {
      throw new UserError(
          "Cannot save to "
              + target
              + " ("
              + e.getMessage()
              + "); the writes are still kept, so try another place.",
          e);
    }
  }

  /** Works on a damaged entry too. */
  public void discard(String id) {
    if (!ids().contains(id)) {
      throw unknown(id);
    }
    Path target = directory.resolve(id);
    try {
      for (Path path : List.of(target.resolve("info"), target.resolve("data"), target)) {
        Files.deleteIfExists(path);
      }
    } catch (IOException e) {
      throw new UserError("Cannot delete " + target + "; run this as the user who mounted.", e);
    }
  }

  private static UserError unknown(String id) {
    return new UserError("No kept writes are called " + id + "; `spacefs recover` lists them.");
  }
}
