package spacefs.tests.fuzz;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.primitives.Bytes;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledIfSystemProperty;
import org.junit.jupiter.api.io.TempDir;
import spacefs.cache.DigestKind;
import spacefs.cluster.Shell;
import spacefs.node.LogRecordFuzz;
import spacefs.rpc.PeerMessagesFuzz;

class DecodersTest {
  /** One good input for each decoder, from which the fuzzer starts. */
  private static final List<byte[]> SEEDS =
      List.of(
          Bytes.concat(new byte[] {0, 0, 0, 0, 0, 3}, new byte[51]),
          Bytes.concat(new byte[] {1}, PeerMessagesFuzz.wholeDigest(DigestKind.BLOOM)),
          Bytes.concat(new byte[] {1}, PeerMessagesFuzz.wholeDigest(DigestKind.EXACT)),
          new byte[] {2, 0, 0, 0, 2, 0x12, 0},
          Bytes.concat(new byte[] {3}, LogRecordFuzz.oneRecord()));

  @Test
  void eachDecoderTakesItsSeedAndRefusesItCutShort() {
    for (byte[] seed : SEEDS) {
      assertThat(Decoders.accepts(seed)).as("decoder %d", seed[0]).isTrue();
      assertThat(Decoders.accepts(Arrays.copyOf(seed, 3))).as("decoder %d", seed[0]).isFalse();
    }
  }

  /** Fuzzing has no fixed outcome, so only {@code bin/soak fuzz} does it. */
  @Test
  @EnabledIfSystemProperty(named = "spacefs.fuzzSeconds", matches = "[0-9]+")
  void jazzerFindsNothing(@TempDir Path corpus) throws IOException {
    for (int i = 0; i < SEEDS.size(); i++) {
      Files.write(corpus.resolve("seed" + i), SEEDS.get(i));
    }
    int seconds = Integer.getInteger("spacefs.fuzzSeconds");
    Path target = Path.of("target").toAbsolutePath();
    Shell.Result result =
        new Shell()
            .within(Duration.ofSeconds(seconds + 300L))
            .attempt(
                List.of(
                    Path.of(System.getProperty("java.home"), "bin", "java").toString(),
                    "-cp",
                    System.getProperty("java.class.path"),
                    "com.code_intelligence.jazzer.Jazzer",
                    "--target_class=" + Decoders.class.getName(),
                    "--instrumentation_includes=spacefs.**:com.google.protobuf.**",
                    "--reproducer_path=" + target,
                    "-artifact_prefix=" + target + "/",
                    "-max_len=600",
                    "-timeout=20",
                    "-max_total_time=" + seconds,
                    corpus.toString()));

    String ending = result.err().substring(Math.max(0, result.err().length() - 4000));
    assertThat(result.status()).as(ending).isZero();
    result.err().lines().filter(line -> line.contains("DONE")).forEach(System.out::println);
  }
}
