package spacefs.bench;

import java.io.IOException;
import java.util.Collections;
import java.util.List;

/** Four nodes read one file of 256 MiB at once. */
final class Herd implements Workload {
  @Override
  public String title() {
    return "4 nodes read one 256 MiB file";
  }

  @Override
  public int nodes() {
    return 4;
  }

  @Override
  public Run prepare(Round round) throws IOException {
    Sample file = Sample.write(round.export(), round.name(), round.of(256 << 20));
    return bed -> bed.readTogether(Collections.nCopies(nodes(), List.of(file)));
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(results.lead(3.5), results.copies(1.15));
  }
}
