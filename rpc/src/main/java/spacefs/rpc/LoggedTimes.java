package spacefs.rpc;

import java.time.Instant;
import spacefs.log.Claim;
import spacefs.log.LoggedFile;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Logged;

/**
 * The times that one node's logged writes give a file. The nodes and the server judge them alike.
 *
 * @param version that of the writes' {@link Claim}
 */
public record LoggedTimes(long node, long version, Instant mtime, Instant ctime) {
  public static LoggedTimes of(Logged logged) {
    return new LoggedTimes(
        logged.getNode(),
        logged.getVersion(),
        Wire.instant(logged.getMtime()),
        Wire.instant(logged.getCtime()));
  }

  public static LoggedTimes of(long node, LoggedFile.Summary own) {
    return new LoggedTimes(node, own.claim().version(), own.mtime(), own.ctime());
  }

  /** The file's mtime: that of these writes, unless another node has destaged later ones. */
  public Instant mtimeOver(FileState state, long latestVersion) {
    return mtimeOver(Wire.instant(state.getMtime()), state, latestVersion);
  }

  /** The same, with the stored mtime apart from the rest of the state. */
  public Instant mtimeOver(Instant stored, FileState state, long latestVersion) {
    boolean overtaken =
        stored.isAfter(ctime)
            && !Claim.isUnchallenged(
                version, node, latestVersion, state.getWriter(), state.getWriterSince());
    return overtaken ? stored : mtime;
  }
}
