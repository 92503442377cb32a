package spacefs.cli;

import java.nio.file.Path;
import java.util.Locale;
import spacefs.fuse.Mount;
import spacefs.fuse.MountOptions;
import spacefs.fuse.jnr.JnrMount;
import spacefs.fuse.kernel.KernelMount;
import spacefs.vfs.FileSystem;

/** The ways to reach the kernel, under the names that {@code --binding} takes. */
enum Binding {
  KERNEL,
  JNR_FUSE;

  Mount mount(FileSystem fs, Path mountPoint, MountOptions options) {
    return this == KERNEL
        ? KernelMount.mount(fs, mountPoint, options)
        : JnrMount.mount(fs, mountPoint, options);
  }

  @Override
  public String toString() {
    return name().toLowerCase(Locale.ROOT).replace('_', '-');
  }
}
