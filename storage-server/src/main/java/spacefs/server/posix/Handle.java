package spacefs.server.posix;

import static spacefs.server.posix.LibC.C;
import static spacefs.server.posix.Sys.AT_EMPTY_PATH;
import static spacefs.server.posix.Sys.AT_FDCWD;
import static spacefs.server.posix.Sys.EMPTY;
import static spacefs.server.posix.Sys.check;
import static spacefs.server.posix.Sys.component;

import com.google.common.hash.Hashing;
import com.google.common.primitives.Bytes;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.nio.charset.Charset;
import java.nio.file.Path;
import java.time.Instant;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.rpc.proto.Capacity;

/**
 * An {@code O_PATH} descriptor: a grip on one inode that no rename or symbolic link can redirect.
 * The only way from one handle to another is a single name, and links are never followed.
 */
public final class Handle implements AutoCloseable {
  private static final int O_RDONLY = 0;
  private static final int O_WRONLY = 1;
  private static final int O_APPEND = 02000;
  private static final int O_DIRECTORY = 0200000;
  private static final int O_NOFOLLOW = 0400000;
  private static final int O_PATH = 010000000;
  private static final int O_TMPFILE = 020000000 | O_DIRECTORY;
  private static final int ST_RDONLY = 1;
  private static final int AT_SYMLINK_NOFOLLOW = 0x100;
  private static final int AT_NO_AUTOMOUNT = 0x800;
  private static final int AT_REMOVEDIR = 0x200;
  private static final int AT_SYMLINK_FOLLOW = 0x400;
  private static final long UTIME_NOW = (1L << 30) - 1;
  private static final long UTIME_OMIT = (1L << 30) - 2;
  private static final int SYS_MKNODAT = 259;
  private static final int SYS_LISTXATTRAT = 465;
  private static final int HANDLE_HEADER_BYTES = 8;
  private static final int MAX_HANDLE_BYTES = 128;
  private static final int MAX_XATTR_BYTES = 64 * 1024;
  private static final int PATH_MAX = 4096;
  private static final ByteString DOT = ByteString.copyFromUtf8(".");
  private static final ByteString DOT_DOT = ByteString.copyFromUtf8("..");

  /** The magic numbers of ext4, XFS, Btrfs, tmpfs and ZFS. */
  private static final Set<Long> LOCAL_POSIX_FILE_SYSTEMS =
      Set.of(0xef53L, 0x58465342L, 0x9123683eL, 0x01021994L, 0x2fc12fc1L);

  /** It came with Linux 6.13, and spares a walk through /proc. */
  private static volatile boolean hasListxattrat = true;

  final int fd;

  private Handle(int fd) {
    this.fd = fd;
  }

  public static Handle ofDirectory(Path directory) {
    String encoding = System.getProperty("sun.jnu.encoding", "UTF-8");
    ByteString path = ByteString.copyFrom(directory.toString(), Charset.forName(encoding));
    return new Handle(
        (int) check(C.openat(AT_FDCWD, Sys.string(path), O_PATH | O_DIRECTORY | Sys.O_CLOEXEC, 0)));
  }

  /** How many descriptors this process may have. */
  public static long maxDescriptors() {
    return C.getdtablesize();
  }

  public static boolean isDot(ByteString name) {
    return name.equals(DOT) || name.equals(DOT_DOT);
  }

  /** Returns null if the directory has no such name. */
  public @Nullable Handle child(ByteString name) {
    int child = C.openat(fd, component(name), O_PATH | O_NOFOLLOW | Sys.O_CLOEXEC, 0);
    return child < 0 && Sys.errno() == Errno.ENOENT ? null : new Handle((int) check(child));
  }

  public Statx stat() {
    byte[] result = new byte[Statx.BYTES];
    check(C.statx(fd, EMPTY, AT_EMPTY_PATH, Statx.BASIC_BIRTH_AND_MOUNT, result));
    return Statx.parse(Sys.struct(result));
  }

  /** Returns null if the directory has no such name. */
  @CanIgnoreReturnValue
  public @Nullable Statx statChild(ByteString name) {
    byte[] result = new byte[Statx.BYTES];
    int status =
        C.statx(
            fd,
            component(name),
            AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT,
            Statx.BASIC_BIRTH_AND_MOUNT,
            result);
    if (status < 0 && Sys.errno() == Errno.ENOENT) {
      return null;
    }
    check(status);
    return Statx.parse(Sys.struct(result));
  }

  /** The inode's NFS handle, as a {@code struct file_handle}. Empty if its filesystem has none. */
  public ByteString fileHandle() {
    return fileHandle(EMPTY, AT_EMPTY_PATH);
  }

  public ByteString fileHandleOfChild(ByteString name) {
    return fileHandle(component(name), 0);
  }

  private ByteString fileHandle(byte[] name, int flags) {
    byte[] handle = new byte[HANDLE_HEADER_BYTES + MAX_HANDLE_BYTES];
    Sys.struct(handle).putInt(0, MAX_HANDLE_BYTES);
    return C.name_to_handle_at(fd, name, handle, new int[1], flags) < 0
        ? ByteString.EMPTY
        : ByteString.copyFrom(handle, 0, HANDLE_HEADER_BYTES + Sys.struct(handle).getInt(0));
  }

  /** Tells an inode from earlier ones with its number: by its NFS handle, or else its birth. */
  public static long generation(ByteString fileHandle, Statx stat) {
    if (fileHandle.isEmpty()) {
      Instant birth = stat.birth();
      return birth == null ? 0 : Statx.nanos(birth);
    }
    return Hashing.farmHashFingerprint64()
        .hashBytes(
            fileHandle.toByteArray(), HANDLE_HEADER_BYTES, fileHandle.size() - HANDLE_HEADER_BYTES)
        .asLong();
  }

  /** The absolute path under which the kernel now knows the inode. Only a hint. */
  public ByteString path() {
    byte[] path = new byte[PATH_MAX];
    long length = check(C.readlinkat(AT_FDCWD, Sys.pathOf(fd), path, PATH_MAX));
    return ByteString.copyFrom(path, 0, (int) length);
  }

  /**
   * As {@link #path}, for the inode with this NFS handle on this directory's filesystem. It needs
   * root, and fails with {@code ESTALE} if the inode no longer exists.
   */
  public ByteString pathOf(ByteString fileHandle) {
    try (OpenFile mount = open(false);
        Handle found =
            new Handle(
                (int)
                    check(
                        C.open_by_handle_at(
                            mount.fd, fileHandle.toByteArray(), O_PATH | Sys.O_CLOEXEC)))) {
      return found.path();
    }
  }

  /** Only for regular files and directories: opening anything else can block or do harm. */
  public OpenFile open(boolean forWriting) {
    return new OpenFile(reopen(fd, forWriting ? O_WRONLY : O_RDONLY));
  }

  /** The only way to write to an append-only file. Every write goes to its end. */
  public OpenFile openToAppend() {
    return new OpenFile(reopen(fd, O_WRONLY | O_APPEND));
  }

  /** Opens a regular file to ask about it. Fails rather than wait for a program's lease on it. */
  public OpenFile openToInspect() {
    return new OpenFile(reopen(fd, O_RDONLY | Sys.O_NONBLOCK));
  }

  private static int reopen(int fd, int flags) {
    return (int) check(C.openat(AT_FDCWD, Sys.pathOf(fd), flags | Sys.O_CLOEXEC, 0));
  }

  /** Makes a regular file that has no name, on this directory's filesystem. */
  public Handle makeUnnamed(int mode) {
    int flags = O_TMPFILE | O_WRONLY | Sys.O_CLOEXEC;
    int made = (int) check(C.openat(fd, Sys.string(DOT), flags, mode & FileMode.PERMISSIONS));
    try {
      return new Handle(reopen(made, O_PATH));
    } finally {
      C.close(made);
    }
  }

  /** Makes a directory, a regular file or a special file. */
  public void make(ByteString name, int mode, int rdev) {
    check(
        FileMode.isDirectory(mode)
            ? C.mkdirat(fd, component(name), mode & FileMode.PERMISSIONS)
            // Older libcs have no symbol for mknodat.
            : C.syscall(SYS_MKNODAT, fd, component(name), mode, Integer.toUnsignedLong(rdev)));
  }

  public void symlink(ByteString name, ByteString target) {
    check(C.symlinkat(Sys.string(target), fd, component(name)));
  }

  public void link(ByteString name, Handle file) {
    check(C.linkat(AT_FDCWD, Sys.pathOf(file.fd), fd, component(name), AT_SYMLINK_FOLLOW));
  }

  public void remove(ByteString name, boolean directory) {
    check(C.unlinkat(fd, component(name), directory ? AT_REMOVEDIR : 0));
  }

  public void rename(ByteString name, Handle newParent, ByteString newName, int flags) {
    check(C.renameat2(fd, component(name), newParent.fd, component(newName), flags));
  }

  public ByteString readLink() {
    byte[] target = new byte[PATH_MAX];
    return ByteString.copyFrom(target, 0, (int) check(C.readlinkat(fd, EMPTY, target, PATH_MAX)));
  }

  public void chmod(int mode) {
    check(C.chmod(Sys.pathOf(fd), mode & FileMode.PERMISSIONS));
  }

  public void dropPrivileges() {
    int mode = stat().mode();
    // A server that is not root may not chmod another's file, but its writes drop the bits anyway.
    if (FileMode.withoutPrivileges(mode) != mode && Identity.isRoot()) {
      chmod(FileMode.withoutPrivileges(mode));
    }
  }

  /** -1 leaves an id alone. */
  public void chown(int uid, int gid) {
    check(C.fchownat(fd, EMPTY, uid, gid, AT_EMPTY_PATH));
  }

  /** Null leaves a time alone. */
  public void setTimes(@Nullable Instant atime, @Nullable Instant mtime) {
    setTimes(
        new long[] {
          atime == null ? 0 : atime.getEpochSecond(), atime == null ? UTIME_OMIT : atime.getNano(),
          mtime == null ? 0 : mtime.getEpochSecond(), mtime == null ? UTIME_OMIT : mtime.getNano()
        });
  }

  private void setTimes(long[] times) {
    check(C.utimensat(AT_FDCWD, Sys.pathOf(fd), times, 0));
  }

  public void touch() {
    setTimes(new long[] {0, UTIME_NOW, 0, UTIME_NOW});
  }

  public ByteString getXattr(ByteString name) {
    return getXattr(name, MAX_XATTR_BYTES);
  }

  /** Fails with {@code ERANGE} if the value is longer. */
  public ByteString getXattr(ByteString name, int maxBytes) {
    byte[] value = new byte[maxBytes];
    return ByteString.copyFrom(
        value, 0, (int) check(C.getxattr(Sys.pathOf(fd), Sys.string(name), value, value.length)));
  }

  public ByteString listXattrs() {
    byte[] names = new byte[MAX_XATTR_BYTES];
    return ByteString.copyFrom(
        names, 0, (int) check(C.listxattr(Sys.pathOf(fd), names, names.length)));
  }

  public boolean hasXattrs() {
    return C.listxattr(Sys.pathOf(fd), new byte[1], 0) > 0;
  }

  public boolean childHasXattrs(ByteString name) {
    long size =
        hasListxattrat
            ? C.syscall(SYS_LISTXATTRAT, fd, component(name), AT_SYMLINK_NOFOLLOW, 0, 0)
            : -1;
    if (size >= 0) {
      return size > 0;
    }
    hasListxattrat &= Sys.errno() != Errno.ENOSYS && Sys.errno() != Errno.EPERM;
    byte[] directory = Sys.pathOf(fd);
    directory[directory.length - 1] = '/';
    return C.llistxattr(Bytes.concat(directory, component(name)), new byte[1], 0) > 0;
  }

  public void setXattr(ByteString name, ByteString value, int flags) {
    check(C.setxattr(Sys.pathOf(fd), Sys.string(name), value.toByteArray(), value.size(), flags));
  }

  public void removeXattr(ByteString name) {
    check(C.removexattr(Sys.pathOf(fd), Sys.string(name)));
  }

  private long[] statfs() {
    long[] statfs = new long[15];
    check(C.fstatfs(fd, statfs));
    return statfs;
  }

  /** Whether the filesystem, or the mount through which this handle reaches it, is read-only. */
  public boolean isReadOnly() {
    return (statfs()[10] & ST_RDONLY) != 0;
  }

  /**
   * Whether the filesystem is known to take any name, and to keep modes, owners and times exactly.
   */
  public boolean isOnLocalPosixFileSystem() {
    return LOCAL_POSIX_FILE_SYSTEMS.contains(statfs()[0] & 0xffffffffL);
  }

  public Capacity capacity() {
    long[] statfs = statfs();
    return Capacity.newBuilder()
        .setBlockBytes((int) statfs[1])
        .setBlocks(statfs[2])
        .setFreeBlocks(statfs[3])
        .setAvailableBlocks(statfs[4])
        .setFiles(statfs[5])
        .setFreeFiles(statfs[6])
        .build();
  }

  @Override
  public void close() {
    C.close(fd);
  }
}
