package spacefs.cli.monitor;

import com.google.common.base.Splitter;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.TreeMap;
import spacefs.cli.admin.Member;
import spacefs.cli.admin.Status;

/** Writes a server's metrics, and those of all its nodes, in Prometheus's text format. */
final class Prometheus {
  /** By a metric's name: its type, a space, and its help. */
  private final Properties catalogue = new Properties();

  Prometheus() {
    try {
      catalogue.load(new ByteArrayInputStream(WebServer.resource("metrics.properties")));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  String render(Status server) {
    Map<String, Map<String, Number>> families = new TreeMap<>();
    server.metrics().forEach((name, value) -> families.put("server." + name, Map.of("", value)));
    for (Member node : server.nodes()) {
      String labels = "{node=\"" + escape(node.name()) + "\",id=\"" + node.id() + "\"}";
      Map<String, Long> figures = new HashMap<>(node.figures());
      figures.put("reachable", node.reachable() ? 1L : 0L);
      figures.put("files", (long) node.files());
      figures.forEach(
          (name, value) ->
              families
                  .computeIfAbsent("node." + name, unused -> new TreeMap<>())
                  .put(labels, value));
    }
    StringBuilder out = new StringBuilder();
    families.forEach((name, samples) -> write(name, samples, out));
    return out.toString();
  }

  private void write(String figure, Map<String, Number> samples, StringBuilder out) {
    // A node of a later version may report metrics that this server has not heard of.
    List<String> about =
        Splitter.on(' ')
            .limit(2)
            .splitToList(catalogue.getProperty(figure, "untyped Unknown to this server."));
    boolean millis = figure.endsWith(".millis");
    String name =
        "spacefs_"
            + figure.replaceFirst("\\.millis$", ".seconds").replaceAll("\\W", "_")
            + (about.get(0).equals("counter") ? "_total" : "");
    out.append("# HELP %1$s %2$s\n# TYPE %1$s %3$s\n".formatted(name, about.get(1), about.get(0)));
    samples.forEach(
        (labels, value) ->
            out.append(name)
                .append(labels)
                .append(' ')
                .append(millis ? String.valueOf(value.doubleValue() / 1000) : value.toString())
                .append('\n'));
  }

  private static String escape(String label) {
    return label.replace("\\", "\\\\").replace("\"", "\\\"").replace("\n", "\\n");
  }
}
