package spacefs.node;

import com.google.common.collect.Range;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.PriorityQueue;
import java.util.Random;
import java.util.concurrent.TimeUnit;
import spacefs.core.FileId;

/** Virtual time, one seeded source of chance, and the nodes and server that live in them. */
final class SimWorld {
  static final Duration LEASE = Duration.ofSeconds(3);
  static final int BLOCKS = 4;
  static final List<FileId> FILES = List.of(new FileId(1, 1), new FileId(2, 1));

  private static final int NODES = 3;
  private static final long STORM_MILLIS = 40_000;
  private static final long CALM_MILLIS = 20_000;

  /** Mistakes that the simulation can be told to make, to show that its checks catch them. */
  enum Bug {
    NONE,
    ACK_BEFORE_DESTAGE,
    KEEP_CACHE_ON_RECALL,
    LEASE_COUNTED_FROM_REPLY,
    NO_GRACE,
    REPLAY_WITHOUT_CHECK,
    RECALL_IGNORES_PINS,
    ACCEPT_LATE_HELLO,
    ACCEPT_LATE_TRANSFER,
    REMOVE_BEFORE_REPLY
  }

  private record Event(long atNanos, long order, Runnable action) {}

  final Random random;
  final Bug bug;
  final SimServer server = new SimServer(this);
  final SimOracle oracle = new SimOracle(this);
  final List<SimNode> nodes = new ArrayList<>();
  long now;
  boolean calm;

  private final PriorityQueue<Event> events =
      new PriorityQueue<>(Comparator.comparingLong(Event::atNanos).thenComparingLong(Event::order));
  private long order;

  SimWorld(long seed, Bug bug) {
    this.random = new Random(seed * 0x9E3779B97F4A7C15L);
    this.bug = bug;
  }

  void run() {
    server.start();
    for (long id = 1; id <= NODES; id++) {
      nodes.add(new SimNode(this, id));
    }
    nodes.forEach(SimNode::start);
    fault();
    after(millis(STORM_MILLIS), () -> calm = true);
    while (now < millis(STORM_MILLIS + CALM_MILLIS)) {
      Event event = events.remove();
      now = event.atNanos();
      event.action().run();
      oracle.checkAfterEvent();
    }
    oracle.checkAtEnd();
  }

  private void fault() {
    if (calm) {
      return;
    }
    SimNode node = nodes.get(random.nextInt(NODES));
    long outage = upTo(random.nextBoolean() ? 1000 : 7000);
    switch (random.nextInt(6)) {
      case 0 -> server.crash(outage);
      case 1 -> node.crash(random.nextBoolean(), outage);
      case 2 -> node.freeze(outage);
      case 3 -> node.breakStream();
      default -> node.cutOff(outage);
    }
    after(upTo(4000), this::fault);
  }

  void after(long nanos, Runnable action) {
    at(now + nanos, action);
  }

  void at(long nanos, Runnable action) {
    events.add(new Event(nanos, order++, action));
  }

  /** Most messages are quick, and some very late. */
  long latency() {
    return !calm && random.nextInt(40) == 0 ? upTo(2500) : upTo(10);
  }

  boolean drops() {
    return !calm && random.nextInt(30) == 0;
  }

  long upTo(long limitMillis) {
    return 1 + (long) (random.nextDouble() * millis(limitMillis));
  }

  static long millis(long count) {
    return TimeUnit.MILLISECONDS.toNanos(count);
  }

  static Range<Long> block(long index) {
    return Range.closedOpen(index, index + 1);
  }
}
