package spacefs.node;

import static spacefs.rpc.Wire.NOBODY;

import java.util.Set;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.rpc.proto.FileState;
import spacefs.vfs.Caller;

/**
 * Checks mode bits where the kernel has not: for a squashed root, and for work done on a user's
 * behalf.
 */
final class Access {
  static final int READ = 4;
  static final int WRITE = 2;
  static final int SEARCH = 1;

  private Access() {}

  static boolean allows(FileState file, int uid, Set<Integer> gids, int wanted) {
    int shift = uid == file.getUid() ? 6 : gids.contains(file.getGid()) ? 3 : 0;
    return uid == 0 || ((file.getMode() >> shift) & wanted) == wanted;
  }

  static boolean isSquashed(NodeState node, Caller caller) {
    return caller.uid() == 0 && node.link.welcome().getRootSquash();
  }

  /**
   * The kernel has just checked the attributes, so they are fresh; but it lets root do anything.
   */
  static void checkSquashed(NodeState node, Caller caller, Inode inode, int wanted) {
    if (isSquashed(node, caller)) {
      synchronized (node) {
        if (!allows(inode.state(), NOBODY, Set.of(NOBODY), wanted)) {
          throw new FsException(Errno.EACCES);
        }
      }
    }
  }
}
