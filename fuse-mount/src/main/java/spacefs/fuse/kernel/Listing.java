package spacefs.fuse.kernel;

import com.google.protobuf.ByteString;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileMode;
import spacefs.vfs.DirectorySink;
import spacefs.vfs.Entry;
import spacefs.vfs.FileSystem;
import spacefs.vfs.Names;

/** Packs a listing into a reply, as {@code fuse_dirent} or {@code fuse_direntplus} records. */
final class Listing implements DirectorySink {
  private static final int DIRENT_BYTES = 24;

  private final FileSystem fs;
  private final Reply reply;
  private final int limitBytes;
  private final boolean plus;

  Listing(FileSystem fs, Reply reply, int limitBytes, boolean plus) {
    this.fs = fs;
    this.reply = reply;
    this.limitBytes = limitBytes;
    this.plus = plus;
  }

  @Override
  public boolean wantsEntries() {
    return plus;
  }

  @Override
  public boolean hasRoomFor(ByteString name) {
    int recordBytes = (plus ? Reply.ENTRY_BYTES : 0) + DIRENT_BYTES + name.size() + padding(name);
    return reply.payloadBytes() + recordBytes <= limitBytes;
  }

  @Override
  public void add(ByteString name, long number, int type, long next, @Nullable Entry entry) {
    // The kernel counts no lookup for dot or dot-dot.
    if (entry != null && plus && !Names.isDot(name)) {
      reply.entry(fs, entry);
    } else {
      if (entry != null && entry.inode() != 0) {
        fs.forget(entry.inode(), 1);
      }
      reply.zeros(plus ? Reply.ENTRY_BYTES : 0);
    }
    reply.u64(number).u64(next).u32(name.size()).u32((type & FileMode.S_IFMT) >> 12);
    reply.bytes(name).zeros(padding(name));
  }

  private static int padding(ByteString name) {
    return -name.size() & 7;
  }
}
