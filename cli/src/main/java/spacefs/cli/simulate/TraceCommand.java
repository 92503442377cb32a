package spacefs.cli.simulate;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.time.Duration;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.concurrent.locks.LockSupport;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import spacefs.cli.control.ControlClient;
import spacefs.cli.control.ControlServer;
import spacefs.cli.control.Mounts;
import spacefs.cli.text.Table;
import spacefs.core.ThisHost;
import spacefs.core.UserError;
import spacefs.node.Node;
import spacefs.node.blocks.fetch.AccessRecorder;
import spacefs.sim.trace.TraceFormat;

@Command(
    name = "trace",
    description = "Record this node's block accesses as CSV, for spacefs simulate.",
    footer = "%nExample: spacefs trace /data --duration 10m --output node1.csv")
public final class TraceCommand implements Runnable {
  private static final String COMMAND = "trace";
  private static final int BATCH = 4096;
  private static final Duration PAUSE = Duration.ofMillis(50);

  private record Batch(List<AccessRecorder.Access> accesses, long lost) {}

  @Parameters(paramLabel = "MOUNTPOINT", description = "The mount, or any path in it.")
  private Path path = Path.of("");

  @Option(
      names = {"-o", "--output"},
      paramLabel = "FILE",
      description = "A new file to write (default: standard output).")
  private @Nullable Path output;

  @Option(
      names = "--duration",
      paramLabel = "TIME",
      description = "Stop after this long (default: at Ctrl-C).")
  private @Nullable Duration duration;

  @Option(
      names = "--node",
      paramLabel = "NAME",
      description = "This node's name in the trace (default: HOST:MOUNTPOINT).")
  private @Nullable String node;

  /** Adds the daemon's side. Its first batch is sent at once, to say that recording has begun. */
  public static void register(ControlServer control, Node node) {
    control.on(
        COMMAND,
        call -> {
          call.requireOwner("trace a mount");
          try (AccessRecorder.Recording recording = node.cache().recorder().start()) {
            while (!call.hungUp().isDone() && !Thread.currentThread().isInterrupted()) {
              List<AccessRecorder.Access> accesses = recording.take(BATCH);
              call.send(new Batch(accesses, recording.lost()));
              if (accesses.size() < BATCH) {
                LockSupport.parkNanos(PAUSE.toNanos());
              }
            }
          }
        });
  }

  @Override
  public void run() {
    ControlClient daemon = ControlClient.of(Mounts.containing(path));
    try (Stream<Batch> stream = daemon.open(COMMAND, Map.of(), Batch.class)) {
      Iterator<Batch> batches = stream.iterator();
      // No file is made until the daemon has agreed.
      if (batches.hasNext()) {
        String name = node != null ? node : ThisHost.name() + ":" + daemon;
        try (OutputStream out = open()) {
          out.write(TraceFormat.header().getBytes(UTF_8));
          System.err.println("Recording " + Table.printable(daemon.toString()) + ".");
          copy(batches, name, out);
        }
      }
    } catch (FileAlreadyExistsException e) {
      throw new UserError(output + " exists already; remove it or name another file.", e);
    } catch (IOException e) {
      throw new UserError(
          "Cannot write the trace (" + e + "); name a writable place with room.", e);
    }
  }

  private OutputStream open() throws IOException {
    return output == null
        ? new FileOutputStream(FileDescriptor.out)
        : Files.newOutputStream(output, StandardOpenOption.CREATE_NEW);
  }

  /** Writes whole batches, so that an interrupted trace ends with a whole line. */
  private void copy(Iterator<Batch> batches, String name, OutputStream out) throws IOException {
    long start = System.nanoTime();
    long lost = 0;
    while ((duration == null || Duration.ofNanos(System.nanoTime() - start).compareTo(duration) < 0)
        && batches.hasNext()) {
      Batch batch = batches.next();
      StringBuilder lines = new StringBuilder();
      for (AccessRecorder.Access access : batch.accesses) {
        lines.append(
            TraceFormat.line(
                access.epochMicros(),
                name,
                access.write(),
                access.file(),
                access.version(),
                access.fileBytes(),
                access.offset(),
                access.length()));
      }
      out.write(lines.toString().getBytes(UTF_8));
      if (batch.lost > lost) {
        System.err.println(
            "spacefs: The trace lacks "
                + batch.lost
                + " accesses so far; write it to a faster disk.");
        lost = batch.lost;
      }
    }
  }
}
