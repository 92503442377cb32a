package spacefs.bench;

import java.io.IOException;
import java.nio.file.Path;
import java.util.List;

/** A tar file of the folder of small files, on the local disk. */
record Archive(Path path, List<Sample> files) {
  static Archive of(Round round) throws IOException {
    List<Sample> files = Sample.writeFolder(round.scratch(), round);
    Path path = round.scratch().resolve(round.name() + ".tar");
    Application.run("tar", "-cf", path, "-C", round.scratch(), round.name());
    return new Archive(path, files);
  }

  void unpackInto(Path directory) {
    Application.run("tar", "-xf", path, "-C", directory);
  }
}
