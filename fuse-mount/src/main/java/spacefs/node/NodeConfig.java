package spacefs.node;

import com.google.common.net.HostAndPort;
import java.nio.file.Path;
import java.time.Duration;
import org.jspecify.annotations.Nullable;
import spacefs.node.blocks.CacheConfig;

/**
 * How to mount an export.
 *
 * @param sharedCache read and write through the server, and cache no blocks here
 * @param fsyncToLog {@code fsync} is satisfied by this node's own disk
 * @param softTimeout fail calls once the server has been silent for this long; null to wait for it
 */
public record NodeConfig(
    HostAndPort server,
    Path stateDir,
    CacheConfig cache,
    boolean servePeers,
    boolean readOnly,
    boolean sharedCache,
    boolean fsyncToLog,
    long logLimitBytes,
    @Nullable Duration softTimeout) {}
