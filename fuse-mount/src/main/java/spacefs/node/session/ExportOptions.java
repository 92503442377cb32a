package spacefs.node.session;

import com.google.common.net.HostAndPort;
import com.google.protobuf.ByteString;
import java.nio.file.Path;
import java.time.Duration;
import org.jspecify.annotations.Nullable;

/**
 * The settings of one export on this node.
 *
 * @param name the top-level directory that the export appears as, or empty
 * @param embedded the server runs in this process, and ends with it
 * @param logsNames changes in a directory that this node has made go through its log
 * @param softTimeout null to wait for the server for as long as it takes
 */
public record ExportOptions(
    String name,
    HostAndPort server,
    Path stateDir,
    boolean embedded,
    boolean readOnly,
    boolean sharedCache,
    boolean fsyncToLog,
    boolean logsNames,
    long logLimitBytes,
    @Nullable Duration softTimeout) {
  /** Turns a path within the export into one within the mount. */
  public ByteString inMount(ByteString path) {
    return name.isEmpty() ? path : ByteString.copyFromUtf8(name + "/").concat(path);
  }
}
