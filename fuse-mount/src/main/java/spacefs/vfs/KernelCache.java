package spacefs.vfs;

import com.google.common.util.concurrent.Uninterruptibles;
import com.google.protobuf.ByteString;
import java.time.Duration;
import java.util.List;

/**
 * How the filesystem takes back, or corrects, what the kernel has cached. No method throws: once
 * unmounted they do nothing and report success. The defaults are those of a binding whose kernel
 * keeps nothing from one open to the next.
 */
public interface KernelCache {
  KernelCache NONE = new KernelCache() {};

  /** What only some kernels, or only one binding, can do. */
  enum Ability {
    /** A file that was opened for direct I/O can still be mapped shared. */
    MAP_DIRECT_FILES,
    /** {@link #expireName} leaves the name in place. */
    EXPIRE_NAMES,
    /** {@link #prune} works. */
    PRUNE,
    /** The kernel reads and enforces POSIX ACLs. */
    CHECK_ACLS,
    /** Attributes that were on their way to the kernel do not outlive {@link #dropAttributes}. */
    ORDER_ATTRIBUTES
  }

  default boolean can(Ability ability) {
    return false;
  }

  /** Never blocks. Returns false if the kernel does not have the inode. */
  default boolean dropAttributes(long inode) {
    return true;
  }

  /**
   * Has dirty pages written back, and waits for every call that holds one of the pages. A length of
   * zero means to the end.
   */
  default void dropPages(long inode, long offset, long length) {}

  /**
   * Waits for every call that holds the directory's lock. The kernel detaches whatever is mounted
   * at or under the name, and shows the file as deleted to the programs that use it.
   */
  default void dropName(long parent, ByteString name) {}

  /** As {@link #dropName}, but where the kernel can, it only asks again before the next use. */
  default void expireName(long parent, ByteString name) {}

  /** Has the kernel forget those of the inodes that nothing uses. */
  default void prune(List<Long> inodes) {}

  /**
   * Raises the size that the kernel has for a regular file. Never lowers it. Then waits for any
   * call that holds the last page.
   */
  default void growTo(long inode, long sizeBytes) {}

  /** Has the kernel ask for the attributes at a path within the mount, and waits for that. */
  default void refresh(ByteString path) {}

  /**
   * Returns once {@link FileSystem#release} has been called for each handle of this regular file
   * whose last descriptor was closed before now.
   */
  default void awaitReleases(long inode) {
    // Such a binding cannot see the kernel's queue, and can only give it a moment.
    Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(10));
  }
}
