package spacefs.node.callback;

import com.google.common.net.HostAndPort;
import java.util.Map;
import spacefs.node.blocks.BlockReader;

/** The pooled cache, as one export sees it. */
public interface PeerCache {
  /** Zero if this node serves no peers. */
  int peerPort();

  /** Comes before the first welcome takes effect, and so before any read. */
  void attach(long export);

  BlockReader blocks();

  void peersChanged(long export, Map<Long, HostAndPort> peers);
}
