package spacefs.cli;

import com.google.common.net.HostAndPort;
import picocli.CommandLine;
import spacefs.core.UserError;

/** Reads {@code HOST[:PORT]}. */
final class Addresses implements CommandLine.ITypeConverter<HostAndPort> {
  static final int DEFAULT_PORT = 7070;

  @Override
  public HostAndPort convert(String text) {
    try {
      return HostAndPort.fromString(
              text.startsWith(":") && !text.startsWith("::") ? "0.0.0.0" + text : text)
          .withDefaultPort(DEFAULT_PORT);
    } catch (IllegalArgumentException e) {
      throw new UserError(
          "'" + text + "' is not an address; write one like head, head:7070 or [::1]:7070.", e);
    }
  }
}
