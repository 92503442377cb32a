package spacefs.fuse.jnr;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.Multiset;
import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.util.HashMap;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import ru.serce.jnrfuse.struct.Flock;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.fuse.Native;
import spacefs.memory.Pages;
import spacefs.vfs.FileLock;
import spacefs.vfs.FileSystem;
import spacefs.vfs.OpenFlags;
import spacefs.vfs.Opened;

/**
 * The callbacks on open files and directories. Each holds one lookup of its inode, so it goes on
 * working when its name changes or goes. {@code info} is the address of a {@code fuse_file_info}.
 */
final class OpenFiles {
  private static final int INFO_BYTES = 40;
  private static final int FLAGS_AT = 0;
  private static final int WRITEPAGE_AT = 16;
  private static final int DIRECT_IO_AT = 20;
  private static final int FH_AT = 24;
  private static final int LOCK_OWNER_AT = 32;

  private static final int F_GETLK = 5;
  private static final int F_SETLKW = 7;
  private static final int LOCK_SH = 1;
  private static final int LOCK_EX = 2;
  private static final int LOCK_NB = 4;

  private record Held(long inode, long handle, boolean direct, ByteString path) {}

  private final FileSystem fs;
  private final Map<Long, Held> files = new ConcurrentHashMap<>();

  /** By path, the inodes of the handles that use the page cache. Guarded by its own monitor. */
  private final Map<ByteString, Multiset<Long>> paged = new HashMap<>();

  private final AtomicLong numbers = new AtomicLong();

  OpenFiles(FileSystem fs) {
    this.fs = fs;
  }

  long inode(long info) {
    return file(info).inode();
  }

  void create(Call call, long path, int mode, long info) {
    Call.Place place = call.place(path);
    FileSystem.Created created =
        fs.create(call, place.parent(), place.name(), mode, view(info).getInt(FLAGS_AT));
    addFile(call, path, call.hold(created.entry()), created.opened(), info);
  }

  void open(Call call, long path, long info) {
    long inode = call.inode(path);
    addFile(call, path, inode, fs.open(call, inode, view(info).getInt(FLAGS_AT)), info);
  }

  void opendir(Call call, long path, long info) {
    add(call, new Held(call.inode(path), FileSystem.NO_HANDLE, false, ByteString.EMPTY), info);
  }

  void release(long info) {
    Held file = file(info);
    if (!file.direct()) {
      synchronized (paged) {
        paged.computeIfPresent(
            file.path(),
            (path, inodes) -> inodes.remove(file.inode()) && inodes.isEmpty() ? null : inodes);
      }
    }
    try {
      fs.release(file.inode(), file.handle());
    } finally {
      remove(info);
    }
  }

  void remove(long info) {
    Held file = files.remove(view(info).getLong(FH_AT));
    if (file != null && file.inode() != FileSystem.ROOT) {
      fs.forget(file.inode(), 1);
    }
  }

  int read(Call call, long into, int sizeBytes, long offset, long info) {
    Held file = file(info);
    ByteBuffer room = Pages.view(into, sizeBytes);
    fs.read(call, file.inode(), file.handle(), offset, room, !file.direct());
    return room.position();
  }

  int write(Call call, long data, int sizeBytes, long offset, long info) {
    Held file = file(info);
    ByteBuffer fields = view(info);
    boolean direct = file.direct();
    Set<FileSystem.WriteFlag> flags =
        Native.writeFlags(fields.getInt(FLAGS_AT), !direct, fields.getInt(WRITEPAGE_AT) != 0);
    // The kernel drops privileges only for cached writes, and libfuse hides its flag for the rest.
    if (direct && call.uid() != 0) {
      flags.add(FileSystem.WriteFlag.DROP_PRIVILEGES);
    }
    fs.write(call, file.inode(), file.handle(), offset, Pages.view(data, sizeBytes), flags);
    return sizeBytes;
  }

  void flush(Call call, long info) {
    Held file = file(info);
    fs.flush(call, file.inode(), file.handle(), view(info).getLong(LOCK_OWNER_AT));
  }

  void lock(Call call, long info, int command, long address) {
    Held file = file(info);
    Flock range = Flock.of(PathCalls.pointer(address));
    long start = range.l_start.get();
    long end = range.l_len.get() == 0 ? Long.MAX_VALUE : start + range.l_len.get() - 1;
    FileLock lock =
        new FileLock(
            view(info).getLong(LOCK_OWNER_AT),
            Native.lockType(range.l_type.get()),
            start,
            end,
            range.l_pid.intValue(),
            false);
    if (command == F_GETLK) {
      FileLock found = fs.testLock(call, file.inode(), lock);
      range.l_type.set(Native.lockCode(found.type()));
      range.l_start.set(found.start());
      range.l_len.set(found.end() == Long.MAX_VALUE ? 0 : found.end() - found.start() + 1);
      range.l_pid.set(found.pid());
    } else {
      fs.lock(call, file.inode(), file.handle(), lock, command == F_SETLKW);
    }
  }

  void flock(Call call, long info, int operation) {
    Held file = file(info);
    FileLock.Type type =
        switch (operation & ~LOCK_NB) {
          case LOCK_SH -> FileLock.Type.READ;
          case LOCK_EX -> FileLock.Type.WRITE;
          default -> FileLock.Type.UNLOCK;
        };
    FileLock lock =
        new FileLock(view(info).getLong(LOCK_OWNER_AT), type, 0, Long.MAX_VALUE, call.pid(), true);
    fs.lock(call, file.inode(), file.handle(), lock, (operation & LOCK_NB) == 0);
  }

  /**
   * This binding cannot drop pages, so overwrites must go through them. And libfuse gives a name
   * one page cache, which a file cannot share with the one that it replaced on another node.
   */
  private void addFile(Call call, long pathAddress, long inode, Opened opened, long info) {
    ByteString path = Call.string(pathAddress);
    boolean direct = opened.direct() && (view(info).getInt(FLAGS_AT) & OpenFlags.O_APPEND) != 0;
    if (!direct) {
      synchronized (paged) {
        Multiset<Long> inodes = paged.computeIfAbsent(path, unused -> HashMultiset.create());
        direct = inodes.count(inode) < inodes.size();
        inodes.add(inode, direct ? 0 : 1);
      }
    }
    add(call, new Held(inode, opened.handle(), direct, path), info);
  }

  private void add(Call call, Held file, long info) {
    long number = numbers.incrementAndGet();
    files.put(number, file);
    call.keep(file.inode());
    view(info).putLong(FH_AT, number).putInt(DIRECT_IO_AT, file.direct() ? 1 : 0);
  }

  private Held file(long info) {
    Held file = files.get(view(info).getLong(FH_AT));
    if (file == null) {
      throw new FsException(Errno.EBADF);
    }
    return file;
  }

  private static ByteBuffer view(long info) {
    return Pages.view(info, INFO_BYTES);
  }
}
