package spacefs.bench;

import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;

/** Four nodes each read a folder of 4,000 small files, in an order of their own. */
final class Images implements Workload {
  @Override
  public int nodes() {
    return 4;
  }

  @Override
  public Run prepare(Path export, Path scratch, String name, double scale) throws IOException {
    List<Sample> files = Sample.writeFolder(export, name, scale);
    List<List<Sample>> orders = new ArrayList<>();
    for (int node = 0; node < nodes(); node++) {
      Collections.shuffle(files, new Random(node));
      orders.add(List.copyOf(files));
    }
    return bed -> bed.readTogether(orders);
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(results.lead(2), results.copies(1.25));
  }
}
