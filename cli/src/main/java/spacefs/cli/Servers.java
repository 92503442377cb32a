package spacefs.cli;

import static spacefs.node.NodeConfig.MAX_SERVERS;

import com.google.common.base.Splitter;
import com.google.common.net.HostAndPort;
import java.net.InetSocketAddress;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.regex.Pattern;
import spacefs.core.UserError;

/**
 * Reads what a mount's source names: {@code HOST[:PORT]}, or several as {@code
 * NAME=HOST[:PORT],...}.
 */
final class Servers {

  private static final Pattern NAME = Pattern.compile("\\w[\\w.-]{0,63}");

  private Servers() {}

  /** Returns them by the directory that each appears as; a lone server has the empty name. */
  static Map<String, HostAndPort> parse(String source) {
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

  private static HostAndPort address(String text) {
    return new Addresses().convert(text);
  }

  static boolean resolves(HostAndPort server) {
    return !new InetSocketAddress(server.getHost(), server.getPort()).isUnresolved();
  }
}
