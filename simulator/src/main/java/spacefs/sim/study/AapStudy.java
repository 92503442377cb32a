package spacefs.sim.study;

import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.SplittableRandom;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import spacefs.prefetch.PrefetcherKind;
import spacefs.sim.Events;
import spacefs.sim.Hardware;
import spacefs.sim.Machine;
import spacefs.sim.Policy;
import spacefs.sim.Setup;
import spacefs.sim.Tally;
import spacefs.sim.report.Figure;
import spacefs.sim.report.Report;
import spacefs.sim.report.Row;

/** The AAP paper's experiments: the mount's prefetchers over hint-based caching. */
final class AapStudy {
  private static final Hardware HARDWARE =
      new Hardware(Hardware.GIGABIT, 100_000, 200e6, 5_000_000, 8, 50_000);
  private static final int BLOCK_BYTES = 8192;
  private static final int CACHE_BLOCKS = 128;
  private static final long PROCESSING_NANOS = 500_000;
  private static final int FILES = 100;
  private static final int FILES_PER_STREAM = 40;
  private static final int BASE_CLIENTS = 4;
  private static final int BASE_BLOCKS = 51;

  private record Case(String name, int streams, int meanBlocks) {}

  private static final List<Case> CASES =
      List.of(
          new Case("multiple-long", 3, 51),
          new Case("multiple-short", 3, 15),
          new Case("single-long", 1, 51),
          new Case("single-short", 1, 15));

  private final Events events = new Events();
  private final Machine machine;
  private final int[] fileBlocks;

  private AapStudy(PrefetcherKind prefetcher, int clients, int[] fileBlocks, long seed) {
    this.fileBlocks = fileBlocks;
    machine =
        new Machine(
            new Setup(
                Policy.HINTS,
                clients,
                (long) CACHE_BLOCKS * BLOCK_BYTES,
                BLOCK_BYTES,
                prefetcher,
                HARDWARE,
                seed));
  }

  static Report run(long seed) {
    List<Row> base = new ArrayList<>();
    List<Row> tests = new ArrayList<>();
    for (PrefetcherKind kind : PrefetcherKind.values()) {
      base.add(base("all-local", kind, 0, seed));
      base.add(base("all-remote", kind, 1, seed));
      base.add(base("all-disk", kind, BASE_CLIENTS, seed));
      for (Case test : CASES) {
        for (int clients : List.of(4, 16, 48)) {
          tests.add(test(test, kind, clients, seed));
        }
      }
    }
    Claims claims = new Claims();
    for (String rival : List.of("none", "oba", "is_ppm")) {
      claims.below(
          "AAP has the least access time",
          "time of aap / " + rival,
          Claims.ratios(tests, "access_ms", "prefetch", "aap", rival),
          1);
    }
    double[] waste = Claims.column(Row.where(tests, "prefetch", "aap"), "waste_pct");
    for (String rival : List.of("oba", "is_ppm")) {
      double[] theirs = Claims.column(Row.where(tests, "prefetch", rival), "waste_pct");
      claims.below(
          "AAP wastes least",
          "% wasted by aap less that by " + rival,
          IntStream.range(0, waste.length).mapToDouble(i -> waste[i] - theirs[i]).toArray(),
          0);
    }
    claims.below(
        "AAP is fastest from the disk",
        "time of aap / oba",
        Claims.ratios(Row.where(base, "case", "all-disk"), "access_ms", "prefetch", "aap", "oba"),
        1);
    return new Report(
        "aap",
        Stream.concat(base.stream(), tests.stream()).toList(),
        List.of(
            claims.figure(),
            Figure.pivot(
                "Base cases: access time in ms", base, "clients", "case", "access_ms", "prefetch"),
            Figure.pivot(
                "Test cases: access time in ms", tests, "case", "clients", "access_ms", "prefetch"),
            Figure.pivot(
                "Test cases: % of evicted blocks never read",
                tests, "case", "clients", "waste_pct", "prefetch")));
  }

  /** Each client reads its own file, and is then timed on the one {@code shift} further on. */
  private static Row base(String name, PrefetcherKind kind, int shift, long seed) {
    int[] blocks = IntStream.range(0, 2 * BASE_CLIENTS).map(file -> BASE_BLOCKS).toArray();
    AapStudy study = new AapStudy(kind, BASE_CLIENTS, blocks, seed);
    for (int client = 0; client < BASE_CLIENTS; client++) {
      study.start(client, List.of(client));
    }
    study.events.run();
    study.machine.startCounting();
    for (int client = 0; client < BASE_CLIENTS; client++) {
      study.start(
          client, List.of(shift < BASE_CLIENTS ? (client + shift) % BASE_CLIENTS : client + shift));
    }
    return study.finish(name, kind, BASE_CLIENTS);
  }

  private static Row test(Case test, PrefetcherKind kind, int clients, long seed) {
    SplittableRandom random = new SplittableRandom(seed);
    int spread = test.meanBlocks / 2;
    int[] blocks =
        random.ints(FILES, test.meanBlocks - spread, test.meanBlocks + spread + 1).toArray();
    AapStudy study = new AapStudy(kind, clients, blocks, seed);
    for (int stream = 0; stream < clients * test.streams; stream++) {
      study.start(stream % clients, random.ints(FILES_PER_STREAM, 0, FILES).boxed().toList());
    }
    return study.finish(test.name, kind, clients);
  }

  private void start(int client, List<Integer> files) {
    events.at(events.now(), () -> read(client, files, 0));
  }

  /** Reads one block, works on it, and goes on to the next. */
  private void read(int client, List<Integer> files, int block) {
    int file = files.get(0);
    machine.advanceTo(events.now());
    long next =
        PROCESSING_NANOS
            + machine.read(
                client,
                file,
                (long) fileBlocks[file] * BLOCK_BYTES,
                (long) block * BLOCK_BYTES,
                BLOCK_BYTES);
    if (block + 1 < fileBlocks[file]) {
      events.at(next, () -> read(client, files, block + 1));
    } else if (files.size() > 1) {
      events.at(next, () -> read(client, List.copyOf(files.subList(1, files.size())), 0));
    }
  }

  private Row finish(String name, PrefetcherKind kind, int clients) {
    events.run();
    Tally tally = machine.tally();
    return new Row()
        .with("case", name)
        .with("clients", clients)
        .with("prefetch", kind.name().toLowerCase(Locale.ROOT))
        .with("access_ms", tally.serviceMillis())
        .with("waste_pct", tally.wastePercent())
        .with("local_pct", tally.localPercent())
        .with("peer_pct", tally.peerPercent())
        .with("server_pct", tally.serverPercent());
  }
}
