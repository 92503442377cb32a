package spacefs.tests.fuzz;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.Arrays;
import java.util.List;
import java.util.function.Predicate;
import spacefs.fuse.kernel.RequestFuzz;
import spacefs.node.LogRecordFuzz;
import spacefs.rpc.PeerMessagesFuzz;

/** Jazzer's way in to each of the project's own decoders. An input's first byte picks one. */
public final class Decoders {
  static final List<Predicate<byte[]>> ALL =
      List.of(
          RequestFuzz::request,
          PeerMessagesFuzz::digest,
          PeerMessagesFuzz::frame,
          LogRecordFuzz::records);

  private Decoders() {}

  public static void fuzzerTestOneInput(byte[] input) {
    if (input.length > 0) {
      accepts(input);
    }
  }

  @CanIgnoreReturnValue
  static boolean accepts(byte[] input) {
    return ALL.get(input[0] & 3).test(Arrays.copyOfRange(input, 1, input.length));
  }
}
