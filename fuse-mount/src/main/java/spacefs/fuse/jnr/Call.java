package spacefs.fuse.jnr;

import com.google.common.collect.Lists;
import com.google.protobuf.ByteString;
import com.kenai.jffi.MemoryIO;
import java.util.ArrayList;
import java.util.List;
import ru.serce.jnrfuse.struct.FuseContext;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.fuse.KernelCaller;
import spacefs.vfs.Entry;
import spacefs.vfs.FileSystem;
import spacefs.vfs.Names;

/** One callback from libfuse: who makes it, and the lookups to give back when it ends. */
final class Call extends KernelCaller implements AutoCloseable {
  private final FileSystem fs;
  private final Libfuse libfuse;
  private final Thread thread = Thread.currentThread();

  private final List<Long> lookups = new ArrayList<>();

  /** A name in a directory. */
  record Place(long parent, ByteString name) {}

  Call(FileSystem fs, Libfuse libfuse) {
    this(fs, libfuse, libfuse.fuse_get_context());
  }

  private Call(FileSystem fs, Libfuse libfuse, FuseContext context) {
    super(context.uid.intValue(), context.gid.intValue(), context.pid.intValue());
    this.fs = fs;
    this.libfuse = libfuse;
  }

  /** Reads a C string as it is, in any locale. */
  static ByteString string(long address) {
    if (address == 0) {
      // libfuse has no path for a file that was removed while open.
      throw new FsException(Errno.ENOENT);
    }
    return ByteString.copyFrom(MemoryIO.getInstance().getZeroTerminatedByteArray(address));
  }

  long inode(long path) {
    Place place = place(path);
    return place.name().isEmpty() ? place.parent() : lookup(place.parent(), place.name());
  }

  /** Resolves all of the path but its last name, which is empty for the root. */
  Place place(long path) {
    ByteString text = string(path);
    long parent = FileSystem.ROOT;
    int start = 1;
    for (int i = start; i < text.size(); i++) {
      if (text.byteAt(i) == '/') {
        parent = lookup(parent, text.substring(start, i));
        start = i + 1;
      }
    }
    return new Place(parent, Names.checked(text.substring(start)));
  }

  /** Takes charge of the entry's lookup, and returns its inode. */
  long hold(Entry entry) {
    if (entry.inode() == 0) {
      throw new FsException(Errno.ENOENT);
    }
    lookups.add(entry.inode());
    return entry.inode();
  }

  /** Passes one lookup of the inode on to an open file. The root needs none. */
  void keep(long inode) {
    lookups.remove(Long.valueOf(inode));
  }

  private long lookup(long parent, ByteString name) {
    return hold(fs.lookup(this, parent, name));
  }

  @Override
  public void close() {
    Lists.reverse(lookups).forEach(inode -> fs.forget(inode, 1));
  }

  @Override
  public boolean interrupted() {
    // libfuse finds the request through the thread.
    return Thread.currentThread().equals(thread) && libfuse.fuse_interrupted() != 0;
  }
}
