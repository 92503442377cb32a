package spacefs.fuse.jnr;

import java.lang.ref.Reference;
import java.nio.file.Path;
import java.util.concurrent.CompletableFuture;
import jnr.ffi.LibraryLoader;
import jnr.ffi.Struct;
import spacefs.core.Threads;
import spacefs.core.UserError;
import spacefs.fuse.Fusermount;
import spacefs.fuse.Mount;
import spacefs.fuse.MountOptions;
import spacefs.vfs.FileSystem;
import spacefs.vfs.KernelCache;

/** Mounts a filesystem through jnr-fuse. */
public final class JnrMount {
  /**
   * Without {@code hard_remove}, libfuse would leave hidden files in the export and split a rename
   * in two.
   */
  private static final String OPTIONS =
      "entry_timeout=0,negative_timeout=0,attr_timeout=0,use_ino,hard_remove,big_writes,";

  private JnrMount() {}

  /** Returns once the mount answers. */
  public static Mount mount(FileSystem fs, Path mountPoint, MountOptions options) {
    Fusermount.checkUsable();
    Libfuse libfuse = load();
    fs.attach(KernelCache.NONE);
    CompletableFuture<Boolean> started = new CompletableFuture<>();
    Operations operations =
        new Operations(fs, libfuse, options.readOnly(), () -> started.complete(true));
    String[] argv = {"spacefs", "-f", "-o", OPTIONS + options.text(), mountPoint.toString()};
    // jnr-fuse's own mount() adds a shutdown hook, which would unmount before the log is drained.
    CompletableFuture<?> ended =
        CompletableFuture.runAsync(
            () -> {
              try {
                libfuse.fuse_main_real(
                    argv.length, argv, operations.table(), Struct.size(operations.table()), null);
              } finally {
                started.complete(false);
                Reference.reachabilityFence(operations);
              }
            },
            Threads.each("libfuse"));
    if (!started.join()) {
      throw new UserError(
          "libfuse could not mount on "
              + mountPoint
              + "; mount with --foreground to see its reason.");
    }
    return () -> ended;
  }

  private static Libfuse load() {
    try {
      return LibraryLoader.create(Libfuse.class).failImmediately().load("libfuse.so.2");
    } catch (UnsatisfiedLinkError e) {
      throw new UserError(
          "The jnr-fuse binding needs libfuse 2; install the package libfuse2 (or libfuse2t64), or leave out --binding.",
          e);
    }
  }
}
