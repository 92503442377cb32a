package spacefs.bench;

import java.io.IOException;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** One node unpacks the folder of small files, and then waits until the server has them. */
final class Unpack implements Everyday {
  private static final String DRAINED = SECONDS + ", with the drain";

  @Override
  public String title() {
    return "Unpack 4,000 small files";
  }

  @Override
  public Run prepare(Round round) throws IOException {
    Archive archive = Archive.of(round);
    return bed -> {
      Map<String, Double> figures = new LinkedHashMap<>();
      Map<String, Double> whole =
          bed.cost(
              () -> {
                figures.put(SECONDS, Workload.seconds(() -> archive.unpackInto(bed.mounts.get(0))));
                bed.drain();
              });
      Sample.check(bed.store, archive.files());
      return Everyday.join(figures, ", with the drain", whole);
    };
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(results.leadOverMooseFs(3, SECONDS), results.leadOverMooseFs(1.5, DRAINED));
  }
}
