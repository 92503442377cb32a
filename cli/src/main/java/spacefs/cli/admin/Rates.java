package spacefs.cli.admin;

import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** Turns the nodes' counters into rates, between each node's last two reports, by its own clock. */
public final class Rates {
  private record Reports(Member earlier, Member later) {}

  private Map<String, Reports> byNode = Map.of();

  /** Forgets the nodes that are not among these. */
  public void update(List<Member> nodes) {
    Map<String, Reports> next = new HashMap<>();
    for (Member node : nodes) {
      Reports known = byNode.get(node.id());
      long elapsed =
          known == null ? -1 : node.figure(Member.UPTIME) - known.later().figure(Member.UPTIME);
      if (known == null || elapsed < 0 || !node.reachable() || known.later().figures().isEmpty()) {
        next.put(node.id(), new Reports(node, node));
      } else {
        next.put(node.id(), elapsed == 0 ? known : new Reports(known.later(), node));
      }
    }
    byNode = next;
  }

  /** Zero until the node has reported twice. */
  public long perSecond(Member node, String counter) {
    Reports reports = byNode.get(node.id());
    if (reports == null) {
      return 0;
    }
    long millis = reports.later().figure(Member.UPTIME) - reports.earlier().figure(Member.UPTIME);
    long change = reports.later().figure(counter) - reports.earlier().figure(counter);
    return millis <= 0 ? 0 : Math.max(0, change) * 1000 / millis;
  }
}
