package spacefs.node.session;

import com.codahale.metrics.MetricRegistry;
import java.time.Duration;
import spacefs.rpc.proto.Welcome;
import spacefs.runtime.Scheduler;
import spacefs.vfs.Caller;

/** The parts of this package, as the packages above it use them. */
public record Session(
    NodeLock lock,
    Scheduler scheduler,
    ExportOptions options,
    NodeIdentity identity,
    MetricRegistry metrics,
    ServerLink link,
    PendingRpcs rpcs,
    UnsyncedChanges unsynced) {
  /** Read-ahead holds one of the kernel's few slots, which a mount's other servers need too. */
  private static final Duration READ_AHEAD_TIMEOUT = Duration.ofSeconds(1);

  public long nanos() {
    return scheduler.nanos();
  }

  public long nodeId() {
    return identity.id();
  }

  public Welcome welcome() {
    return link.welcome();
  }

  /** Whether the lease still vouches for the node's tokens. */
  public boolean isTrusted() {
    return link.leaseNanos() > 0;
  }

  /** Whether the server knows what came with this version of the protocol. */
  public boolean speaks(int protocol) {
    return welcome().getProtocol() >= protocol;
  }

  public boolean isReadOnly() {
    return options.readOnly() || welcome().getReadOnly();
  }

  public Wait waitFor(Caller caller) {
    boolean yields = caller.readsAhead() && !options.name().isEmpty();
    return new Wait(caller, scheduler, link, yields ? READ_AHEAD_TIMEOUT : options.softTimeout());
  }

  /** For work of the node's own, which waits for the server for as long as it takes. */
  public Wait background() {
    return new Wait(new Caller.Plain(0, 0, 0), scheduler, link, null);
  }
}
