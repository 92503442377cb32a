package spacefs.text;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.collect.ImmutableMap;
import java.io.BufferedInputStream;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.charset.Charset;
import java.nio.charset.StandardCharsets;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** Undoes the wide encodings in which some editors save text. */
public final class Encodings {
  /** Byte-order marks, read a byte to a character. UTF-32LE's begins with UTF-16LE's. */
  private static final Map<String, String> WIDE_MARKS =
      ImmutableMap.of(
          "\u00ff\u00fe\0\0", "UTF-32LE",
          "\0\0\u00fe\u00ff", "UTF-32BE",
          "\u00ff\u00fe", "UTF-16LE",
          "\u00fe\u00ff", "UTF-16BE");

  private static final int MAX_MARK_BYTES = 4;

  private Encodings() {}

  /** Returns UTF-16 or UTF-32 as UTF-8, with any byte-order mark kept, and all else as it is. */
  public static byte[] narrow(byte[] bytes) {
    Charset wide = wideCharset(bytes);
    return wide == null ? bytes : new String(bytes, wide).getBytes(UTF_8);
  }

  /** Reads a stream whose start shows its encoding, and leaves out any byte-order mark. */
  public static BufferedReader reader(BufferedInputStream bytes) throws IOException {
    bytes.mark(MAX_MARK_BYTES);
    Charset wide = wideCharset(bytes.readNBytes(MAX_MARK_BYTES));
    bytes.reset();
    BufferedReader text =
        new BufferedReader(new InputStreamReader(bytes, wide == null ? UTF_8 : wide));
    text.mark(1);
    if (text.read() != '\uFEFF') {
      text.reset();
    }
    return text;
  }

  private static @Nullable Charset wideCharset(byte[] bytes) {
    String start =
        new String(bytes, 0, Math.min(MAX_MARK_BYTES, bytes.length), StandardCharsets.ISO_8859_1);
    for (Map.Entry<String, String> mark : WIDE_MARKS.entrySet()) {
      if (start.startsWith(mark.getKey())) {
        return Charset.forName(mark.getValue());
      }
    }
    // With no mark, UTF-16 shows in the zero beside each ASCII character, three or more in a row.
    for (int side = 0; side < 2 && bytes.length % 2 == 0; side++) {
      int zeros = 0;
      int longestRun = 0;
      for (int at = side, run = 0; at < bytes.length; at += 2) {
        run = bytes[at] == 0 ? run + 1 : 0;
        zeros += bytes[at] == 0 ? 1 : 0;
        longestRun = Math.max(longestRun, run);
      }
      if (longestRun >= 3 && zeros > bytes.length / 4 && !isOneLetterNames(bytes)) {
        return side == 0 ? StandardCharsets.UTF_16BE : StandardCharsets.UTF_16LE;
      }
    }
    return null;
  }

  /** "a", "b" and "c" with NULs after them are also "abc" in UTF-16, which would have a newline. */
  private static boolean isOneLetterNames(byte[] bytes) {
    String text = new String(bytes, StandardCharsets.ISO_8859_1);
    return text.chars().noneMatch(c -> c == '\n' || c == '/' || c == '.');
  }
}
