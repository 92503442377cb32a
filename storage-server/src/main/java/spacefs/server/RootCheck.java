package spacefs.server;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import spacefs.core.UserError;
import spacefs.rpc.proto.StoredRoot;
import spacefs.rpc.proto.StoredSession;
import spacefs.server.export.ServerState;

/**
 * Refuses to serve another directory than last time by accident, as when the server starts before
 * the export's filesystem is mounted. That would end every session, and take new files onto the
 * wrong disk. A directory that was replaced where it stood, with no node attached, is accepted.
 */
final class RootCheck {
  private RootCheck() {}

  static void run(ServerConfig config, ServerState state, long export) {
    StoredRoot last = state.root();
    StoredRoot now =
        StoredRoot.newBuilder()
            .setExport(export)
            .setMountPoint(mountPointOf(config.export()).toString())
            .build();
    List<StoredSession> sessions = state.sessions();
    boolean strandsNodes =
        !sessions.isEmpty() && sessions.stream().noneMatch(one -> one.getExport() == export);
    boolean otherMount =
        last != null
            && last.getExport() != now.getExport()
            && !last.getMountPoint().equals(now.getMountPoint());
    if (!config.newExport() && (strandsNodes || otherMount)) {
      throw new UserError(
          config.export()
              + " is not the directory that was served before"
              + (last == null ? "" : ", on the filesystem at " + last.getMountPoint())
              + "; mount that filesystem first, or add --new-export to serve this directory instead, after which every node must mount again.");
    }
    if (!now.equals(last)) {
      state.setRoot(now);
    }
  }

  /** The highest directory above the export, or the export itself, that is on its device. */
  private static Path mountPointOf(Path export) {
    try {
      Path top = export.toRealPath();
      Object device = Files.getAttribute(top, "unix:dev");
      for (Path above = top.getParent();
          above != null && Files.getAttribute(above, "unix:dev").equals(device);
          above = above.getParent()) {
        top = above;
      }
      return top;
    } catch (IOException e) {
      return export;
    }
  }
}
