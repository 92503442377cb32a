package spacefs.server.export;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import com.google.common.base.Splitter;
import com.google.protobuf.ByteString;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Splits the kernel's absolute paths, which are bytes, into names. */
final class Names {
  private Names() {}

  /** The names that lead from {@code top} down to {@code path}; null if it is not under it. */
  static @Nullable List<ByteString> below(ByteString top, ByteString path) {
    List<ByteString> prefix = of(top);
    List<ByteString> names = of(path);
    return names.size() >= prefix.size() && names.subList(0, prefix.size()).equals(prefix)
        ? names.subList(prefix.size(), names.size())
        : null;
  }

  private static List<ByteString> of(ByteString path) {
    return Splitter.on('/')
        .omitEmptyStrings()
        .splitToStream(path.toString(ISO_8859_1))
        .map(name -> ByteString.copyFrom(name, ISO_8859_1))
        .toList();
  }
}
