package spacefs.node;

import com.google.common.hash.Hashing;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import spacefs.log.LogDisk;

/** Who this node is, to every server and peer. */
record NodeIdentity(long id, String hostName) {
  /** Hosts that were cloned from one image, state directory and all, must not pass for one node. */
  static NodeIdentity of(LogDisk log) {
    String hostName;
    try {
      hostName = Files.readString(Path.of("/proc/sys/kernel/hostname")).strip();
    } catch (IOException e) {
      hostName = "unknown";
    }
    long hash =
        Hashing.farmHashFingerprint64()
            .newHasher()
            .putLong(log.nodeId())
            .putUnencodedChars(hostName)
            .hash()
            .asLong();
    return new NodeIdentity((hash >>> 1) | 1, hostName);
  }
}
