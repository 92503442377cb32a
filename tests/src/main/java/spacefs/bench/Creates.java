package spacefs.bench;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.collect.HashMultimap;
import com.google.common.collect.SetMultimap;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.IntFunction;
import spacefs.cluster.Shell;

/** Four nodes make empty files at once: each in a new directory of its own, and then all in one. */
final class Creates implements Everyday {
  private static final String SHARED = ", one directory";

  @Override
  public String title() {
    return "4 nodes each create 2,000 files";
  }

  @Override
  public int nodes() {
    return 4;
  }

  @Override
  public Run prepare(Round round) {
    long count = round.of(2000);
    String shared = round.name() + "-shared";
    IntFunction<String> own = node -> round.name() + "-" + node;
    return bed -> {
      Map<String, Double> apart = create(bed, own, count);
      Files.createDirectory(bed.mounts.get(0).resolve(shared));
      return Everyday.join(apart, SHARED, create(bed, node -> shared, count));
    };
  }

  private Map<String, Double> create(Testbed bed, IntFunction<String> directory, long count) {
    IntFunction<String> touch =
        node ->
            new Shell()
                .with("AT", bed.mounts.get(node).resolve(directory.apply(node)))
                .with("FORMAT", "n" + node + "-%.0f")
                .with("COUNT", count)
                .bash("mkdir -p \"$AT\"; cd \"$AT\"; seq -f \"$FORMAT\" \"$COUNT\" | xargs touch");
    Map<String, Double> figures = bed.cost(() -> Testbed.together(nodes(), touch));
    bed.drain();
    SetMultimap<String, String> expected = HashMultimap.create();
    for (int node = 0; node < nodes(); node++) {
      for (long i = 1; i <= count; i++) {
        expected.put(directory.apply(node), "n" + node + "-" + i);
      }
    }
    for (String name : expected.keySet()) {
      Path stored = bed.store.resolve(name);
      Set<String> found = Set.copyOf(Application.run("ls", "-AU", stored).lines().toList());
      checkState(found.equals(expected.get(name)), "The names in %s are wrong", stored);
    }
    return figures;
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(
        results.leadOverMooseFs(1.2, SECONDS), results.leadOverMooseFs(0.7, SECONDS + SHARED));
  }
}
