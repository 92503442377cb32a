package spacefs.cli;

import static spacefs.node.NodeConfig.MAX_SERVERS;

import com.google.common.base.Splitter;
import com.google.common.net.HostAndPort;
import java.net.InetSocketAddress;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.regex.Pattern;
import picocli.CommandLine;
import spacefs.core.UserError;

/**
 * Reads {@code HOST[:PORT]}, and the several that a mount names as {@code NAME=HOST[:PORT],...}.
 */
final class Addresses implements CommandLine.ITypeConverter<HostAndPort> {
  static final int DEFAULT_PORT = 7070;
  private static final Pattern NAME = Pattern.compile("\\w[\\w.-]{0,63}");

  @Override
  public HostAndPort convert(String text) {
    return address(text);
  }

  private static HostAndPort address(String text) {
    try {
      return HostAndPort.fromString(
              text.startsWith(":") && !text.startsWith("::") ? "0.0.0.0" + text : text)
          .withDefaultPort(DEFAULT_PORT);
    } catch (IllegalArgumentException e) {
      throw new UserError(
          "'" + text + "' is not an address; write one like head, head:7070 or [::1]:7070.", e);
    }
  }

  /**
   * Returns a mount's servers by the directory that each appears as; a lone server has the empty
   * name.
   */
  static Map<String, HostAndPort> servers(String source) {
    if (source.contains(":/")) {
      throw new UserError(
          "A server has only one export; name it as HOST or HOST:PORT, with no path.");
    }
    if (!source.contains("=") && !source.contains(",")) {
      return Map.of("", address(source));
    }
    Map<String, HostAndPort> servers = new LinkedHashMap<>();
    for (String entry : Splitter.on(',').trimResults().split(source)) {
      List<String> parts = Splitter.on('=').trimResults().splitToList(entry);
      if (parts.size() != 2 || parts.get(1).isEmpty()) {
        throw new UserError(
            "'" + entry + "' is not NAME=HOST; write several servers like a=host1,b=host2:7071.");
      }
      String name = parts.get(0);
      if (!NAME.matcher(name).matches()) {
        throw new UserError(
            "'"
                + name
                + "' cannot name a server's directory; use up to 64 letters, digits and underscores, with dots and dashes after the first.");
      }
      HostAndPort address = address(parts.get(1));
      if (servers.containsValue(address) || servers.put(name, address) != null) {
        throw new UserError("'" + entry + "' repeats a name or a server; give each one once.");
      }
    }
    if (servers.size() > MAX_SERVERS) {
      throw new UserError(
          "A mount takes at most " + MAX_SERVERS + " servers; make several mounts.");
    }
    return servers;
  }

  static boolean resolves(HostAndPort server) {
    return !new InetSocketAddress(server.getHost(), server.getPort()).isUnresolved();
  }
}
