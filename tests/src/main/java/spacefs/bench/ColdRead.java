package spacefs.bench;

import java.io.IOException;
import java.util.List;

/** One node reads a cold GiB, and then a second node reads it. */
final class ColdRead implements Everyday {
  private static final String SECOND = ", second node";

  @Override
  public String title() {
    return "Read 1 GiB on one node, then on another";
  }

  @Override
  public int nodes() {
    return 2;
  }

  @Override
  public double warmUpShare() {
    return 1;
  }

  @Override
  public boolean writes() {
    return false;
  }

  @Override
  public boolean suits(Contender contender) {
    return Everyday.super.suits(contender) || contender.isRival();
  }

  @Override
  public Run prepare(Round round) throws IOException {
    List<Sample> file = List.of(Sample.write(round.export(), round.name(), round.of(1 << 30)));
    return bed ->
        Everyday.join(
            bed.cost(() -> Sample.check(bed.mounts.get(0), file)),
            SECOND,
            bed.cost(() -> Sample.check(bed.mounts.get(1), file)));
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(results.lead(1.2), results.lead(1, SECONDS + SECOND));
  }
}
