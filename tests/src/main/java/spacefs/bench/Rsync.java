package spacefs.bench;

import static com.google.common.base.Preconditions.checkState;

import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;

/** One node copies the folder of small files with rsync, which renames each into place. */
final class Rsync implements Everyday {
  @Override
  public String title() {
    return "rsync 4,000 small files";
  }

  @Override
  public Run prepare(Round round) throws IOException {
    List<Sample> files = Sample.writeFolder(round.scratch(), round);
    Path source = round.scratch().resolve(round.name());
    return bed -> {
      Map<String, Double> figures =
          bed.cost(() -> Application.run("rsync", "-a", source, bed.mounts.get(0)));
      bed.drain();
      Sample.check(bed.store, files);
      String differences = Application.run("rsync", "-ainO", "--delete", source, bed.store);
      checkState(differences.isEmpty(), "The copy's names or attributes differ:\n%s", differences);
      return figures;
    };
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(results.leadOverMooseFs(3, SECONDS));
  }
}
