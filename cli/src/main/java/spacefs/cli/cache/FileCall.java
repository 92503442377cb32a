package spacefs.cli.cache;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Splitter;
import com.google.protobuf.ByteString;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.BiConsumer;
import java.util.function.LongConsumer;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;
import spacefs.cli.control.ControlCall;
import spacefs.cli.control.LocalUser;
import spacefs.cli.text.Sizes;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FileView;
import spacefs.core.FsException;
import spacefs.core.UserError;
import spacefs.node.Node;
import spacefs.node.blocks.PooledCache;
import spacefs.node.blocks.admin.CacheAdmin;
import spacefs.node.blocks.admin.DoesNotFit;

/** A cache command as the daemon serves it: who asks, for which files, and how to tell them. */
final class FileCall {
  private static final int MAX_FILES = 500_000;
  private static final long PROGRESS_NANOS = Duration.ofMillis(100).toNanos();

  /** How often files are listed in all, if they change before they are loaded. */
  private static final int MAX_TRIES = 5;

  interface Load {
    void run(Map<ByteString, FileView> files) throws InterruptedException, DoesNotFit;
  }

  interface Action {
    void run(FileCall call) throws InterruptedException;
  }

  final ControlCall control;
  Messages.Request request;
  final PooledCache cache;

  final Node node;
  private final Path mountPoint;
  private long toldAtNanos = System.nanoTime();

  FileCall(ControlCall control, Node node, Path mountPoint) {
    this.control = control;
    this.node = node;
    this.mountPoint = mountPoint;
    request = control.arguments(Messages.Request.class);
    cache = node.cache();
  }

  void dropPaths() {
    request = new Messages.Request(List.of(), request.cluster(), request.job());
    control.dropArguments();
  }

  void run(Action action) {
    try {
      action.run(this);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new UserError(mountPoint + " is being unmounted; mount it again first.", e);
    } catch (FsException e) {
      throw new UserError("Cannot fetch the files (" + e.getMessage() + "); try again.", e);
    }
  }

  List<ByteString> paths() {
    List<@Nullable String> paths = request.paths();
    List<ByteString> named = new ArrayList<>();
    for (String path : paths == null ? List.<String>of() : paths) {
      if (path == null
          || Splitter.on('/')
              .splitToStream(RawPaths.bytesOf(path).toStringUtf8())
              .anyMatch(".."::equals)) {
        throw new UserError("A path leads out of " + mountPoint + "; name files within it.");
      }
      named.add(RawPaths.bytesOf(path));
    }
    return named;
  }

  /**
   * The regular files at or under the request's paths that the caller may read, as they are now.
   */
  Map<ByteString, FileView> files() {
    Map<ByteString, FileView> files = new LinkedHashMap<>();
    forEachPath((groups, path) -> walk(groups, path, files));
    return files;
  }

  /** As {@link #files}, for these paths, of which some may lead nowhere. */
  Collection<FileView> filesStillAt(Set<ByteString> paths) {
    Map<ByteString, FileView> files = new LinkedHashMap<>();
    Set<Integer> groups = paths.isEmpty() ? Set.of() : groups();
    for (ByteString path : paths) {
      try {
        walk(groups, path, files);
      } catch (FsException e) {
        LoggerFactory.getLogger(FileCall.class).debug("A path leads to no files", e);
      }
    }
    return files.values();
  }

  private void walk(Set<Integer> groups, ByteString path, Map<ByteString, FileView> into) {
    node.walk(
        control.uid(),
        groups,
        path,
        (name, file) -> {
          checkWanted();
          into.put(name, file);
          if (into.size() > MAX_FILES) {
            throw new UserError("That is more than " + MAX_FILES + " files; name fewer at a time.");
          }
        });
  }

  /** Runs {@code load} on the {@link #files} as listed, and again if one changes meanwhile. */
  void load(Map<ByteString, FileView> listed, Load load) throws InterruptedException, DoesNotFit {
    Map<ByteString, FileView> files = listed;
    for (int tries = 1; ; tries++) {
      try {
        load.run(files);
        return;
      } catch (FsException e) {
        if (e.errno() != Errno.ESTALE) {
          throw e;
        }
        Map<ByteString, FileView> before = files;
        files = files();
        if (tries == MAX_TRIES) {
          throw new UserError(
              changed(before, files)
                  + " keeps changing while it is fetched; leave it out, or try again when it is finished.",
              e);
        }
      }
    }
  }

  private String changed(Map<ByteString, FileView> before, Map<ByteString, FileView> now) {
    for (Map.Entry<ByteString, FileView> file : before.entrySet()) {
      FileView later = now.get(file.getKey());
      if (later == null || later.versions().latest() != file.getValue().versions().latest()) {
        return mountPoint + "/" + file.getKey().toStringUtf8();
      }
    }
    return "One of the files";
  }

  /** Gives the action the caller's groups, and each of the request's paths. */
  void forEachPath(BiConsumer<Set<Integer>, ByteString> action) {
    Set<Integer> groups = groups();
    for (ByteString path : paths()) {
      try {
        action.accept(groups, path);
      } catch (FsException e) {
        throw new UserError(
            "Cannot read "
                + mountPoint
                + "/"
                + path.toStringUtf8()
                + " ("
                + e.getMessage()
                + "); check its name and permissions.",
            e);
      }
    }
  }

  /** Passes on how many bytes of the files are done, and stops the work if the caller has gone. */
  LongConsumer progress(Collection<FileView> files) {
    long total = bytesOf(files);
    return done -> {
      checkWanted();
      if (done == total || System.nanoTime() - toldAtNanos > PROGRESS_NANOS) {
        toldAtNanos = System.nanoTime();
        control.send(new Messages.Event(done, total, null, null));
      }
    };
  }

  void report(Collection<FileView> files, List<CacheAdmin.Share> nodes) {
    control.send(
        new Messages.Event(0, 0, null, new Messages.Report(files.size(), bytesOf(files), nodes)));
  }

  void checkWanted() {
    if (control.hungUp().isDone()) {
      throw new UserError("The command was cancelled.");
    }
  }

  /** Each file once, however many of its hard links were named. */
  static List<FileView> distinct(Map<ByteString, FileView> files) {
    Set<Map.Entry<Long, FileId>> seen = new HashSet<>();
    return files.values().stream()
        .filter(file -> seen.add(Map.entry(file.export(), file.file())))
        .toList();
  }

  static UserError refusal(DoesNotFit cause, String where, String cure) {
    return new UserError(
        "These files need %s but only %s %s; %s."
            .formatted(
                Sizes.format(cause.neededBytes()),
                Sizes.format(cause.availableBytes()),
                where,
                cure),
        cause);
  }

  private static long bytesOf(Collection<FileView> files) {
    return files.stream().mapToLong(FileView::sizeBytes).sum();
  }

  /** The socket tells only the caller's own group, so the rest come from the user database. */
  private Set<Integer> groups() {
    Set<Integer> groups = new HashSet<>(Set.of(control.gid()));
    if (control.uid() != LocalUser.ROOT) {
      ProcessBuilder id = new ProcessBuilder("id", "-G", Integer.toUnsignedString(control.uid()));
      try (InputStream out =
          id.redirectError(ProcessBuilder.Redirect.DISCARD).start().getInputStream()) {
        Splitter.on(' ')
            .trimResults()
            .omitEmptyStrings()
            .split(new String(out.readAllBytes(), UTF_8))
            .forEach(group -> groups.add(Integer.parseUnsignedInt(group)));
      } catch (IOException e) {
        LoggerFactory.getLogger(FileCall.class)
            .warn("Cannot find a user's groups: {}", e.toString());
      }
    }
    return groups;
  }
}
