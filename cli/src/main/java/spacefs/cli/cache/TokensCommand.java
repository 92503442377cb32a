package spacefs.cli.cache;

import com.google.common.collect.Range;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import spacefs.cli.text.Json;
import spacefs.cli.text.Table;
import spacefs.node.TokenHolder;

@Command(
    name = "tokens",
    description = "Show which nodes hold tokens on a file or a directory.",
    footer = "%nExample: spacefs tokens /data/results.csv")
final class TokensCommand implements Runnable {
  /** Bytes from {@code start} up to {@code end} or, if that is null, to the end of the file. */
  private record Span(long start, @Nullable Long end) {
    static List<Span> of(List<Range<Long>> ranges) {
      return ranges.stream()
          .map(
              range ->
                  new Span(
                      range.lowerEndpoint(), range.hasUpperBound() ? range.upperEndpoint() : null))
          .toList();
    }
  }

  private record Holder(
      String id,
      String name,
      boolean attributes,
      boolean names,
      List<Span> read,
      List<Span> write) {}

  @Parameters(paramLabel = "PATH", description = "A file or directory on a spacefs mount.")
  private Path path = Path.of("");

  @Option(names = "--json", description = "Print the holders as a JSON array.")
  private boolean json;

  @Override
  public void run() {
    List<Holder> holders = new ArrayList<>();
    Selection.of(List.of(path), null, true).call("tokens", false, Holder.class, holders::add);
    Table table = new Table().row("NODE", "ID", "ATTRIBUTES", "NAMES", "READ", "WRITE");
    for (Holder holder : holders) {
      table.row(
          holder.name(),
          holder.id(),
          holder.attributes() ? "yes" : "-",
          holder.names() ? "yes" : "-",
          describe(holder.read()),
          describe(holder.write()));
    }
    System.out.print(
        json ? Json.of(holders) : holders.isEmpty() ? "No node holds a token on it.\n" : table);
  }

  /** The daemon's side of the command. */
  static void serve(FileCall call) {
    Map<Long, String> names = new HashMap<>();
    call.node.health().members().forEach(member -> names.put(member.getNode(), member.getName()));
    call.forEachPath(
        (groups, path) -> {
          for (TokenHolder holder : call.node.tokens(call.control.uid(), groups, path)) {
            call.control.send(
                new Holder(
                    Long.toHexString(holder.node()),
                    names.getOrDefault(holder.node(), "?"),
                    holder.attributes(),
                    holder.names(),
                    Span.of(holder.read()),
                    Span.of(holder.write())));
          }
        });
  }

  private static String describe(List<Span> spans) {
    return spans.isEmpty()
        ? "-"
        : spans.stream()
            .map(span -> span.start() + ".." + Objects.toString(span.end(), "end"))
            .collect(Collectors.joining(","));
  }
}
