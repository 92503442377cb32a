package spacefs.fuse.kernel;

import java.util.Set;
import spacefs.fuse.Native;
import spacefs.libc.Libc;
import spacefs.vfs.FileLock;
import spacefs.vfs.FileSystem;
import spacefs.vfs.Opened;

/** The requests on open files. */
final class FileCalls {
  private static final int FOPEN_DIRECT_IO = 1;
  private static final int FOPEN_KEEP_CACHE = 1 << 1;

  static final int FUSE_WRITE_CACHE = 1;
  private static final int FUSE_WRITE_KILL_SUIDGID = 1 << 2;
  private static final int FUSE_LK_FLOCK = 1;

  /** In reads and writes alike. The kernel names a lock owner only when it bypasses its cache. */
  private static final int LOCKOWNER = 1 << 1;

  /** The reply counts in 32 bits, and a program loops over short copies anyway. */
  private static final long MAX_COPY_BYTES = 1L << 30;

  private static final int PAGE_BYTES = Libc.C.getpagesize();

  private final FileSystem fs;

  FileCalls(FileSystem fs) {
    this.fs = fs;
  }

  void create(Request in, Reply out) {
    int flags = in.u32();
    int mode = in.u32();
    in.takeUmask().skip(4);
    FileSystem.Created created =
        in.opcode == Opcode.TMPFILE
            ? fs.createUnnamed(in, in.inode, mode, flags)
            : fs.create(in, in.inode, in.name(), mode, flags);
    out.entry(fs, created.entry());
    opened(created.entry().inode(), created.opened(), out);
  }

  void open(Request in, Reply out) {
    opened(in.inode, fs.open(in, in.inode, in.u32()), out);
  }

  private void opened(long inode, Opened file, Reply out) {
    out.ifLost(() -> fs.release(inode, file.handle()));
    // Never FOPEN_NOFLUSH: only a FLUSH tells that a process's fcntl locks have ended.
    out.u64(file.handle()).u32(file.direct() ? FOPEN_DIRECT_IO : FOPEN_KEEP_CACHE).u32(0);
  }

  void read(Request in, Reply out) {
    long handle = in.u64();
    long offset = in.offset();
    int size = in.size();
    boolean forPageCache = (in.u32() & LOCKOWNER) == 0;
    in.setReadsAhead(forPageCache && size > PAGE_BYTES);
    out.fill(size, room -> fs.read(in, in.inode, handle, offset, room, forPageCache));
  }

  void write(Request in, Reply out) {
    long handle = in.u64();
    long offset = in.offset();
    int size = in.size();
    int how = in.u32();
    Set<FileSystem.WriteFlag> flags =
        Native.writeFlags(in.skip(8).u32(), (how & LOCKOWNER) == 0, (how & FUSE_WRITE_CACHE) != 0);
    if ((how & FUSE_WRITE_KILL_SUIDGID) != 0) {
      flags.add(FileSystem.WriteFlag.DROP_PRIVILEGES);
    }
    fs.write(in, in.inode, handle, offset, in.skip(4).data(size), flags);
    out.u32(size).u32(0);
  }

  void fallocate(Request in) {
    long offset = in.skip(8).offset();
    long length = in.offset();
    fs.fallocate(in, in.inode, in.u32(), offset, length);
  }

  void copyRange(Request in, Reply out) {
    long fromOffset = in.skip(8).offset();
    long to = in.u64();
    long toOffset = in.skip(8).offset();
    long length = Math.min(in.offset(), MAX_COPY_BYTES);
    out.u32((int) fs.copyRange(in, in.inode, fromOffset, to, toOffset, length)).u32(0);
  }

  void lock(Request in, Reply out) {
    long handle = in.u64();
    long owner = in.u64();
    long start = in.offset();
    long end = in.offset();
    FileLock lock =
        new FileLock(
            owner,
            Native.lockType(in.u32()),
            start,
            end,
            in.u32(),
            (in.u32() & FUSE_LK_FLOCK) != 0);
    if (in.opcode == Opcode.GETLK) {
      FileLock found = fs.testLock(in, in.inode, lock);
      out.u64(found.start()).u64(found.end()).u32(Native.lockCode(found.type())).u32(found.pid());
    } else {
      fs.lock(in, in.inode, handle, lock, in.opcode != Opcode.SETLK);
    }
  }
}
