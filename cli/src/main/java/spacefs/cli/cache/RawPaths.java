package spacefs.cli.cache;

import com.google.protobuf.ByteString;
import java.io.ByteArrayOutputStream;
import java.net.URI;
import java.nio.file.Path;
import java.util.HexFormat;

/** Carries file names that are not UTF-8 through paths and JSON, by way of the escapes of URIs. */
final class RawPaths {
  private RawPaths() {}

  /** A relative name is taken from the working directory. The name holds no NUL. */
  static Path toPath(byte[] name) {
    StringBuilder uri = new StringBuilder("file://");
    if (name[0] != '/') {
      uri.append(escaped(Path.of("").toAbsolutePath())).append('/');
    }
    for (byte next : name) {
      if (next != '/') {
        uri.append('%').append(HexFormat.of().toHexDigits(next));
      } else if (uri.length() == "file://".length() || uri.charAt(uri.length() - 1) != '/') {
        uri.append('/');
      }
    }
    return Path.of(URI.create(uri.toString()));
  }

  /** Returns an absolute path's escaped bytes, with no slash at the end. */
  static String escaped(Path path) {
    String raw = path.toUri().getRawPath();
    return raw.endsWith("/") ? raw.substring(0, raw.length() - 1) : raw;
  }

  /** The bytes that {@link #escaped} stands for. A malformed escape stands for itself. */
  static ByteString bytesOf(String escaped) {
    ByteArrayOutputStream bytes = new ByteArrayOutputStream();
    for (int i = 0; i < escaped.length(); i++) {
      if (escaped.charAt(i) == '%'
          && i + 2 < escaped.length()
          && HexFormat.isHexDigit(escaped.charAt(i + 1))
          && HexFormat.isHexDigit(escaped.charAt(i + 2))) {
        bytes.write(HexFormat.fromHexDigits(escaped, i + 1, i + 3));
        i += 2;
      } else {
        bytes.write(escaped.charAt(i));
      }
    }
    return ByteString.copyFrom(bytes.toByteArray());
  }
}
