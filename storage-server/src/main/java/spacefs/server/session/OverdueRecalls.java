package spacefs.server.session;

import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.FileId;
import spacefs.server.tokens.TokenTable;

/**
 * Names the nodes that renew their leases but do not answer a recall. The server cannot take the
 * token away, because the node still trusts it, so an administrator has to decide.
 */
public final class OverdueRecalls {
  private static final Logger LOG = LoggerFactory.getLogger(OverdueRecalls.class);
  private static final Duration MAX_TIMEOUT = Duration.ofSeconds(30);
  private static final int MAX_WARNINGS = 8;

  /** The last recall that had been sent by this time. */
  private record Sample(long nanos, long recallId) {}

  private final EventLoop loop;
  private final TokenTable tokens;
  private final Membership membership;
  private final Duration timeout;
  private final Deque<Sample> samples = new ArrayDeque<>();
  private long lastOverdueId;
  private volatile Map<Long, String> warnings = Map.of();

  public OverdueRecalls(EventLoop loop, TokenTable tokens, Membership membership, Duration lease) {
    this.loop = loop;
    this.tokens = tokens;
    this.membership = membership;
    timeout = lease.compareTo(MAX_TIMEOUT) < 0 ? lease : MAX_TIMEOUT;
  }

  public void tick() {
    long now = loop.nanos();
    samples.add(new Sample(now, tokens.lastRecallId()));
    while (now - samples.element().nanos() > timeout.toNanos()) {
      lastOverdueId = samples.remove().recallId();
    }
    Map<Long, String> found = new HashMap<>();
    tokens
        .oldestUnanswered(lastOverdueId)
        .forEach(
            (node, file) -> {
              Session session = membership.session(node);
              if (session != null && found.size() < MAX_WARNINGS) {
                found.put(node, describe(session, file));
                if (!warnings.containsKey(node)) {
                  LOG.warn("{}", found.get(node));
                }
              }
            });
    warnings = found;
  }

  private String describe(Session session, FileId file) {
    return "Node %s has not answered a recall of inode %s for over %d s, so other nodes may be waiting for that file; run spacefs status on that node, or shut it out with spacefs evict-node %x."
        .formatted(
            session.name(),
            Long.toUnsignedString(file.inode()),
            timeout.toSeconds(),
            session.node());
  }

  /** Thread-safe. */
  public List<String> warnings() {
    return List.copyOf(warnings.values());
  }
}
