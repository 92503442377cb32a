package spacefs.server;

import com.google.common.net.HostAndPort;
import java.nio.file.Path;
import java.time.Duration;

/**
 * How to serve a directory.
 *
 * @param lease how long a silent node keeps its tokens and locks
 * @param newExport whether the directory may be another than the state directory last served
 */
public record ServerConfig(
    Path export,
    Path stateDir,
    HostAndPort listen,
    boolean readOnly,
    boolean rootSquash,
    Duration lease,
    boolean newExport) {
  /** Serves whatever directory is at the path. */
  public ServerConfig(
      Path export,
      Path stateDir,
      HostAndPort listen,
      boolean readOnly,
      boolean rootSquash,
      Duration lease) {
    this(export, stateDir, listen, readOnly, rootSquash, lease, true);
  }
}
