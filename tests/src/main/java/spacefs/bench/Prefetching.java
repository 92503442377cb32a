package spacefs.bench;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Splitter;
import com.sun.nio.file.ExtendedOpenOption;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.EnumMap;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Set;
import java.util.function.BiConsumer;
import java.util.function.IntFunction;
import java.util.stream.Collectors;
import spacefs.cluster.Daemon;
import spacefs.cluster.Host;
import spacefs.cluster.NodeProcess;
import spacefs.cluster.Spacefs;
import spacefs.prefetch.PrefetcherKind;

/**
 * One and eight streams under each prefetcher, over a link with added delay. The streams are direct
 * reads, so that the kernel's own read-ahead does not stand in for the prefetcher. Each prefetcher
 * has a node and files of its own.
 */
final class Prefetching implements Workload {
  private static final int DELAY_MILLIS_EACH_WAY = 5;
  private static final long BYTES = 256 << 20;
  private static final int READ_BYTES = 256 << 10;
  private static final List<Integer> STREAMS = List.of(1, 8);

  /** A pass makes few calls, and Java compiles their code only after a thousand or so. */
  private static final List<Integer> WARM_UP_PASSES = Collections.nCopies(4, 8);

  private static final String RELAY_PORT = "7171";

  private final Map<PrefetcherKind, NodeProcess> nodes = new EnumMap<>(PrefetcherKind.class);

  @Override
  public String title() {
    return "Direct reads with 5 ms of delay each way";
  }

  @Override
  public int nodes() {
    return 1;
  }

  @Override
  public double linkShare() {
    return 0;
  }

  @Override
  public boolean suits(Contender contender) {
    return contender == Contender.SPACEFS;
  }

  @Override
  public Run prepare(Round round) throws IOException {
    List<Integer> passes = round.isWarmUp() ? WARM_UP_PASSES : STREAMS;
    Map<String, List<Sample>> files = new HashMap<>();
    for (PrefetcherKind kind : PrefetcherKind.values()) {
      for (int streams : Set.copyOf(passes)) {
        List<Sample> own = new ArrayList<>();
        for (int i = 0; i < streams; i++) {
          String file = "%s/%s-%d-%d".formatted(round.name(), kind, streams, i);
          own.add(Sample.write(round.export(), file, round.of(BYTES / streams)));
        }
        files.put(figure(kind, streams, ""), own);
      }
    }
    return bed -> {
      Map<String, Double> figures = new LinkedHashMap<>();
      for (int streams : passes) {
        for (PrefetcherKind kind : PrefetcherKind.values()) {
          List<Sample> own = requireNonNull(files.get(figure(kind, streams, "")));
          NodeProcess node = node(bed, kind);
          read(node, own, (what, value) -> figures.put(figure(kind, streams, what), value));
          bed.footprint.sample();
          Spacefs.run("evict", node.mountPoint());
        }
      }
      return figures;
    };
  }

  @Override
  public List<Target> targets(Results results) {
    List<Target> targets = new ArrayList<>();
    for (int streams : STREAMS) {
      double none =
          results.median(Contender.SPACEFS, figure(PrefetcherKind.NONE, streams, SECONDS));
      double aap = results.median(Contender.SPACEFS, figure(PrefetcherKind.AAP, streams, SECONDS));
      String waste = figure(PrefetcherKind.AAP, streams, "waste");
      targets.add(
          Target.atLeast(3, figure(PrefetcherKind.AAP, streams, "times no prefetch"), none / aap));
      targets.add(Target.atMost(0.05, waste, results.median(Contender.SPACEFS, waste)));
    }
    return targets;
  }

  private static void read(
      NodeProcess node, List<Sample> files, BiConsumer<String, Double> figures) {
    long fetchedBefore = node.metric("prefetch.fetched.bytes");
    long usefulBefore = node.metric("prefetch.useful.bytes");
    IntFunction<Long> stream = i -> readDirectly(node.mountPoint().resolve(files.get(i).name()));
    figures.accept(SECONDS, Workload.seconds(() -> Testbed.together(files.size(), stream)));
    long fetched = node.metric("prefetch.fetched.bytes") - fetchedBefore;
    long useful = node.metric("prefetch.useful.bytes") - usefulBefore;
    figures.accept("waste", (fetched - useful) / (double) Math.max(1, fetched));
    // These come from the node's cache, so they are the bytes that were timed.
    Sample.check(node.mountPoint(), files);
  }

  /** In this process, so that the start of eight others is not timed. */
  private static long readDirectly(Path file) {
    ByteBuffer buffer = ByteBuffer.allocateDirect(2 * READ_BYTES).alignedSlice(READ_BYTES);
    try (FileChannel in = FileChannel.open(file, ExtendedOpenOption.DIRECT)) {
      long size = in.size();
      for (long at = 0; at < size; at += READ_BYTES) {
        in.read(buffer.clear().limit(READ_BYTES), at);
      }
      return size;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private NodeProcess node(Testbed bed, PrefetcherKind kind) {
    Host host = bed.nodes.get(0);
    if (nodes.isEmpty()) {
      Path java = Path.of(System.getProperty("java.home"), "bin", "java");
      String classes =
          Splitter.on(':')
              .splitToStream(System.getProperty("java.class.path"))
              .map(entry -> Path.of(entry).toAbsolutePath().toString())
              .collect(Collectors.joining(":"));
      bed.start(
              host,
              "relay",
              java,
              "-XX:+UseSerialGC",
              "-XX:TieredStopAtLevel=1",
              DelayRelay.JAVA_OPTION,
              "-cp",
              classes,
              DelayRelay.class.getName(),
              RELAY_PORT,
              bed.cluster.address(),
              DELAY_MILLIS_EACH_WAY)
          .awaitOutput("Relaying");
    }
    return nodes.computeIfAbsent(kind, unused -> mount(bed, host, kind.name()));
  }

  private static NodeProcess mount(Testbed bed, Host host, String prefetcher) {
    Path at = bed.cluster.sandbox().directory(prefetcher);
    Path state = bed.cluster.stateDir(prefetcher);
    Daemon daemon =
        bed.start(
            host,
            prefetcher,
            Spacefs.LAUNCHER,
            "mount",
            "127.0.0.1:" + RELAY_PORT,
            at,
            "--foreground",
            "--key",
            bed.cluster.key(),
            "--state-dir",
            state,
            "--cache-size",
            "1G",
            "--prefetch",
            prefetcher);
    daemon.awaitOutput("Mounted ");
    NodeProcess node = new NodeProcess(at, state, daemon);
    bed.footprint.watch(node);
    return node;
  }

  private static String figure(PrefetcherKind kind, int streams, String what) {
    return "%s, %d %s: %s"
        .formatted(
            kind.name().toLowerCase(Locale.ROOT),
            streams,
            streams == 1 ? "stream" : "streams",
            what);
  }
}
