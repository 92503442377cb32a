package spacefs.bench;

import static com.google.common.base.Preconditions.checkState;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;

/** One node removes a folder of small files that it has unpacked, and that the server has. */
final class Remove implements Everyday {
  @Override
  public String title() {
    return "Remove 4,000 small files";
  }

  @Override
  public Run prepare(Round round) throws IOException {
    Archive archive = Archive.of(round);
    return bed -> {
      Path mount = bed.mounts.get(0);
      archive.unpackInto(mount);
      bed.drain();
      Map<String, Double> figures =
          bed.cost(() -> Application.run("rm", "-r", mount.resolve(round.name())));
      bed.drain();
      for (Path root : List.of(mount, bed.store)) {
        checkState(Files.notExists(root.resolve(round.name())), "The folder is still in %s", root);
      }
      return figures;
    };
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(results.leadOverMooseFs(1.2, SECONDS));
  }
}
