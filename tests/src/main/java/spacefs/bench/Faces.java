package spacefs.bench;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/**
 * Each node loads the whole gallery, and finds and names the faces in its quarter of the photos.
 */
final class Faces extends Application {
  private static final Path FACES = EXAMPLES.resolve("faces/faces");
  private static final Path SAMPLE = EXAMPLES.resolve("faces/sample");

  @Override
  public String title() {
    return "Face recognition on 4 nodes, cold";
  }

  @Override
  void generate(Path input, double scale) throws IOException {
    Path drawn = drawn(input);
    long people = Math.max(4, Math.round(100 * scale));
    long photos = Math.max(NODES, Math.round(32 * scale));
    run(SAMPLE, "draw", drawn, "--people", people, "--photos", photos);
    run(FACES, "enrol", drawn.resolve("portraits"), input.resolve("gallery"));
    Files.move(drawn.resolve("photos"), input.resolve("photos"));
  }

  @Override
  String job(List<Path> roots, String input, String output) {
    return String.join("", Testbed.together(NODES, i -> match(roots.get(i).resolve(input), i + 1)));
  }

  private static String match(Path input, int part) {
    Path gallery = input.resolve("gallery");
    return run(FACES, "match", gallery, input.resolve("photos"), "--part", part + "/" + NODES);
  }

  @Override
  void judge(Path input, String answer) throws IOException {
    Path matches = Files.writeString(drawn(input).resolve("matches.csv"), answer);
    System.err.print("bench: " + run(SAMPLE, "score", drawn(input), matches));
  }

  @Override
  public List<Target> targets(Results results) {
    return List.of(results.lead(2));
  }

  private static Path drawn(Path input) {
    return input.resolveSibling("drawn");
  }
}
