package spacefs.vfs;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;

/**
 * How the filesystem takes back what the kernel has cached. No method throws: once unmounted they
 * do nothing and report success.
 */
public interface KernelCache {
  /** For a binding whose kernel keeps nothing from one open to the next. */
  KernelCache NONE =
      new KernelCache() {
        @Override
        public boolean dropAttributes(long inode) {
          return true;
        }

        @Override
        public void dropPages(long inode, long offset, long length) {}

        @Override
        public void dropName(long parent, ByteString name) {}

        @Override
        public void expireName(long parent, ByteString name) {}

        @Override
        public boolean dropAllNames() {
          return true;
        }

        @Override
        public boolean mapsDirectFiles() {
          return false;
        }
      };

  /** Never blocks. Returns false if the kernel does not have the inode. */
  boolean dropAttributes(long inode);

  /** Waits for every call that holds one of the pages. A length of zero means to the end. */
  void dropPages(long inode, long offset, long length);

  /** Waits for every call that holds the directory's lock. */
  void dropName(long parent, ByteString name);

  /** As {@link #dropName}, but where the kernel can, it only asks again before the next use. */
  void expireName(long parent, ByteString name);

  /** Drops every name of the mount without blocking. Returns false if the kernel cannot. */
  @CanIgnoreReturnValue
  boolean dropAllNames();

  /** Whether a file that was opened for direct I/O can still be mapped shared. */
  boolean mapsDirectFiles();
}
