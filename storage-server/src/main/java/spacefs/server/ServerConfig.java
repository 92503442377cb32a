package spacefs.server;

import com.google.common.net.HostAndPort;
import java.nio.file.Path;
import java.time.Duration;

/**
 * How to serve a directory.
 *
 * @param lease how long a silent node keeps its tokens and locks
 */
public record ServerConfig(
    Path export,
    Path stateDir,
    HostAndPort listen,
    boolean readOnly,
    boolean rootSquash,
    Duration lease) {}
