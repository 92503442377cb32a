package spacefs.node.inode;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import spacefs.log.LogDisk;
import spacefs.log.LoggedFile;
import spacefs.node.session.NodeLock;

/** The files that may have something in the log. Each is held, so that it is not evicted. */
public final class DirtyFiles {
  private final NodeLock lock;
  private final InodeTable inodes;
  private final LogDisk log;

  @GuardedBy("lock")
  private final Map<Inode, WriteBackState> files = new LinkedHashMap<>();

  /** Starts with the files that an earlier run left in the log. */
  public DirtyFiles(NodeLock lock, InodeTable inodes, LogDisk log) {
    this.lock = lock;
    this.inodes = inodes;
    this.log = log;
    for (LoggedFile file : log.recovered()) {
      Inode inode = inodes.obtain(file.id());
      inode.startWriteBack(new WriteBackState(file));
      add(inode);
    }
  }

  /** Gives the file a write-back state if it has none, without making it dirty. */
  public WriteBackState stateOf(Inode inode) {
    synchronized (lock) {
      if (inode.writeBack() == null) {
        inode.startWriteBack(new WriteBackState(log.file(inode.id())));
      }
      return requireNonNull(inode.writeBack());
    }
  }

  public void add(Inode inode) {
    synchronized (lock) {
      if (files.put(inode, stateOf(inode)) == null) {
        inodes.hold(inode);
      }
    }
  }

  /** Lets go of the files that have nothing logged any more. */
  public void removeClean() {
    synchronized (lock) {
      for (Inode inode : List.copyOf(files.keySet())) {
        if (!inode.isWriting() && stateOf(inode).reconciled().isDone()) {
          files.remove(inode);
          inodes.unhold(inode);
        }
      }
    }
  }

  /** A copy, in the order in which the files became dirty. */
  public Map<Inode, WriteBackState> all() {
    synchronized (lock) {
      return new LinkedHashMap<>(files);
    }
  }

  public int count() {
    synchronized (lock) {
      return files.size();
    }
  }

  /** Whether a destage could make the log any smaller. */
  public boolean canDrain() {
    synchronized (lock) {
      return files.values().stream()
          .anyMatch(state -> state.log().summary() != null && !state.isStuck());
    }
  }
}
