package spacefs.node.session;

import com.google.common.hash.Hashing;
import spacefs.core.ThisHost;
import spacefs.log.LogDisk;

/** Who this node is, to every server and peer. */
public record NodeIdentity(long id, String hostName) {
  /** Hosts that were cloned from one image, state directory and all, must not pass for one node. */
  public static NodeIdentity of(LogDisk log) {
    String hostName = ThisHost.name();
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
