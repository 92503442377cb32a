package spacefs.bench;

import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;

/** Four nodes each read a folder of 4,000 small files, in an order of their own. */
final class Images implements Workload {
  @Override
  public String title() {
    return "4 nodes read 4,000 small files";
  }

  @Override
  public int nodes() {
    return 4;
  }

  @Override
  public Run prepare(Round round) throws IOException {
    List<Sample> files = Sample.writeFolder(round.export(), round);
    List<List<Sample>> orders = new ArrayList<>();
    for (int node = 0; node < nodes(); node++) {
      Collections.shuffle(files, new Random(node));
      orders.add(List.copyOf(files));
    }
    return bed -> bed.readTogether(orders);
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(results.lead(2.5), results.copies(1.25));
  }
}
