package spacefs.node.blocks.peer;

import com.google.common.net.HostAndPort;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.BiFunction;
import org.jspecify.annotations.Nullable;

/** The other live nodes of all the exports that this node has mounted. Thread-safe. */
public final class Peers implements AutoCloseable {
  private final long self;
  private final BiFunction<Long, HostAndPort, Peer> connector;

  @GuardedBy("this")
  private final Map<Long, Map<Long, HostAndPort>> byExport = new HashMap<>();

  private volatile Map<Long, Peer> byId = Map.of();

  public Peers(long self, BiFunction<Long, HostAndPort, Peer> connector) {
    this.self = self;
    this.connector = connector;
  }

  public synchronized void update(long export, Map<Long, HostAndPort> live) {
    byExport.put(export, Map.copyOf(live));
    Map<Long, HostAndPort> addresses = new HashMap<>();
    byExport.values().forEach(addresses::putAll);
    addresses.remove(self);
    Map<Long, Peer> old = new HashMap<>(byId);
    Map<Long, Peer> now = new HashMap<>();
    addresses.forEach(
        (id, address) -> {
          Peer known = old.get(id);
          boolean same = known != null && known.address.equals(address);
          now.put(id, same ? old.remove(id) : connector.apply(id, address));
        });
    byId = now;
    old.values().forEach(Peer::close);
  }

  public Collection<Peer> all() {
    return byId.values();
  }

  public synchronized List<Peer> of(long export) {
    Set<Long> ids = byExport.getOrDefault(export, Map.of()).keySet();
    return all().stream().filter(peer -> ids.contains(peer.id)).toList();
  }

  public @Nullable Peer get(long id) {
    return byId.get(id);
  }

  /** Returns the peer unless it has left or has lately failed. */
  public @Nullable Peer usable(long id) {
    Peer peer = byId.get(id);
    return peer != null && peer.isUsable() ? peer : null;
  }

  @Override
  public synchronized void close() {
    List.copyOf(byExport.keySet()).forEach(export -> update(export, Map.of()));
  }
}
