package spacefs.fuse.kernel;

import spacefs.core.UserError;
import spacefs.libc.Libc;
import spacefs.vfs.KernelCache;

/**
 * What the kernel and the binding agreed on in {@code FUSE_INIT}.
 *
 * <p>Coherence depends on what is left out, too. With {@code WRITEBACK_CACHE} the kernel would
 * trust its own size and mtime; with {@code ATOMIC_O_TRUNC} a truncation would not come as a
 * SETATTR. {@code AUTO_INVAL_DATA} costs a file its pages when its mtime changes, but it is what
 * makes the kernel check the attributes before each read.
 */
record Handshake(int minor, long flags) {
  private static final int MAJOR = 7;
  private static final int OUR_MINOR = 45;

  /** Linux 3.15, whose structures are the ones that this binding reads and writes. */
  private static final int OLDEST_MINOR = 23;

  /** Linux 5.10, the first that is known to ignore attributes from before an invalidation. */
  private static final int ORDERED_ATTRIBUTES_MINOR = 32;

  /** Linux 6.18. */
  private static final int PRUNE_MINOR = 45;

  /** Read-ahead, asynchronous I/O and RELEASE share these. They must not take every thread. */
  private static final int MAX_BACKGROUND = Workers.MAX_THREADS / 2;

  private static final long ASYNC_READ = 1L;
  private static final long POSIX_LOCKS = 1L << 1;
  private static final long BIG_WRITES = 1L << 5;
  private static final long DONT_MASK = 1L << 6;
  private static final long FLOCK_LOCKS = 1L << 10;
  private static final long AUTO_INVAL_DATA = 1L << 12;
  private static final long DO_READDIRPLUS = 1L << 13;
  private static final long ASYNC_DIO = 1L << 15;
  private static final long PARALLEL_DIROPS = 1L << 18;
  private static final long POSIX_ACL = 1L << 20;
  private static final long MAX_PAGES = 1L << 22;
  private static final long CACHE_SYMLINKS = 1L << 23;
  private static final long HANDLE_KILLPRIV_V2 = 1L << 28;
  private static final long SETXATTR_EXT = 1L << 29;
  private static final long INIT_EXT = 1L << 30;
  private static final long HAS_EXPIRE_ONLY = 1L << 35;
  private static final long DIRECT_IO_ALLOW_MMAP = 1L << 36;

  private static final long WANTED =
      ASYNC_READ
          | BIG_WRITES
          | DONT_MASK
          | POSIX_ACL
          | SETXATTR_EXT
          | AUTO_INVAL_DATA
          | DO_READDIRPLUS
          | ASYNC_DIO
          | PARALLEL_DIROPS
          | MAX_PAGES
          | CACHE_SYMLINKS
          | HANDLE_KILLPRIV_V2
          | INIT_EXT
          | HAS_EXPIRE_ONLY
          | DIRECT_IO_ALLOW_MMAP;

  static Handshake answer(Request in, Reply out, boolean readOnly) {
    int major = in.u32();
    int minor = in.u32();
    if (in.opcode != Opcode.INIT || major != MAJOR || minor < OLDEST_MINOR) {
      throw new UserError(
          "This kernel speaks FUSE "
              + major
              + "."
              + minor
              + ", which spacefs does not; mount with --binding jnr-fuse.");
    }
    int readAheadBytes = in.u32();
    long offered = Integer.toUnsignedLong(in.u32());
    if ((offered & INIT_EXT) != 0) {
      offered |= (long) in.u32() << 32;
    }
    // A read-only mount has no RELEASE to free a lock, so it leaves locks to the kernel.
    long flags = offered & (readOnly ? WANTED : WANTED | POSIX_LOCKS | FLOCK_LOCKS);
    out.start(in.unique);
    out.u32(MAJOR).u32(OUR_MINOR).u32(readAheadBytes).u32((int) flags);
    out.u16(MAX_BACKGROUND).u16(MAX_BACKGROUND * 3 / 4).u32(Request.MAX_DATA_BYTES);
    out.u32(1); // time_gran
    out.u16(Request.MAX_DATA_BYTES / Libc.C.getpagesize()).u16(0);
    out.u32((int) (flags >>> 32)).zeros(28);
    return new Handshake(minor, flags);
  }

  boolean can(KernelCache.Ability ability) {
    return switch (ability) {
      case MAP_DIRECT_FILES -> (flags & DIRECT_IO_ALLOW_MMAP) != 0;
      case EXPIRE_NAMES -> (flags & HAS_EXPIRE_ONLY) != 0;
      case CHECK_ACLS -> (flags & POSIX_ACL) != 0;
      case PRUNE -> minor >= PRUNE_MINOR;
      case ORDER_ATTRIBUTES -> minor >= ORDERED_ATTRIBUTES_MINOR;
    };
  }

  boolean extendsSetxattr() {
    return (flags & SETXATTR_EXT) != 0;
  }
}
