package spacefs.node;

import com.google.common.net.HostAndPort;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import spacefs.node.blocks.CacheConfig;

/**
 * What to mount, and how.
 *
 * @param servers by the top-level directory that each appears as; or just one, under the empty
 *     name, as the whole mount
 * @param sharedCache read and write through the server, and cache no blocks here
 * @param fsyncToLog {@code fsync} is satisfied by this node's own disk
 * @param logsNames changes in a directory that this node has made go through its log
 * @param softTimeout fail calls once the server has been silent for this long; null to wait for it
 */
public record NodeConfig(
    Map<String, HostAndPort> servers,
    Path stateDir,
    CacheConfig cache,
    boolean servePeers,
    boolean readOnly,
    boolean sharedCache,
    boolean fsyncToLog,
    boolean logsNames,
    long logLimitBytes,
    @Nullable Duration softTimeout) {
  /** Each server takes one value of an inode number's top byte. */
  public static final int MAX_SERVERS = 126;

  /** A node that logs names. */
  public NodeConfig(
      Map<String, HostAndPort> servers,
      Path stateDir,
      CacheConfig cache,
      boolean servePeers,
      boolean readOnly,
      boolean sharedCache,
      boolean fsyncToLog,
      long logLimitBytes,
      @Nullable Duration softTimeout) {
    this(
        servers,
        stateDir,
        cache,
        servePeers,
        readOnly,
        sharedCache,
        fsyncToLog,
        true,
        logLimitBytes,
        softTimeout);
  }

  /** A node of one server that serves no peers, with a small log and otherwise the defaults. */
  public static NodeConfig alone(HostAndPort server, Path stateDir) {
    return new NodeConfig(
        Map.of("", server),
        stateDir,
        CacheConfig.defaults(),
        false,
        false,
        false,
        false,
        1 << 26,
        null);
  }
}
