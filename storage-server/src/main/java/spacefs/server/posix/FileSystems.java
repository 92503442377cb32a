package spacefs.server.posix;

import static spacefs.server.posix.LibC.C;

import java.util.ArrayList;
import java.util.List;

/** Filesystems that are to be synced. They are quick to add, and slow to sync. */
public final class FileSystems {
  private final List<OpenFile> members = new ArrayList<>();
  private boolean incomplete;

  public void add(Handle directory) {
    members.add(directory.open(false));
  }

  /** Stands for one that cannot be opened. Only a sync of the whole machine reaches it. */
  public void addUnreachable() {
    incomplete = true;
  }

  /** Can be called once. */
  public void sync() {
    try {
      members.forEach(OpenFile::syncFileSystem);
      if (incomplete) {
        C.sync();
      }
    } finally {
      members.forEach(OpenFile::close);
    }
  }
}
