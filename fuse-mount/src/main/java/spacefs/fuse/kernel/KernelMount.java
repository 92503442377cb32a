package spacefs.fuse.kernel;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.concurrent.CompletableFuture;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.UserError;
import spacefs.fuse.Fusermount;
import spacefs.fuse.Mount;
import spacefs.fuse.MountOptions;
import spacefs.fuse.MountTable;
import spacefs.vfs.FileSystem;

/** Mounts a filesystem through the default binding. */
public final class KernelMount {
  private static final Logger log = LoggerFactory.getLogger(KernelMount.class);
  private static final int READ_AHEAD_KIB = 160;

  private KernelMount() {}

  /** Returns once the mount answers. */
  @SuppressWarnings("FutureReturnValueIgnored")
  public static Mount mount(FileSystem fs, Path mountPoint, MountOptions options) {
    Fusermount.checkUsable();
    Device device = new Device(DeviceOpener.mount(mountPoint, options));
    try (Buffers buffers = new Buffers(device)) {
      Request init = buffers.receive();
      if (init == null) {
        throw new UserError(mountPoint + " was unmounted while it was being mounted; try again.");
      }
      Handshake kernel = Handshake.answer(init, buffers.reply, options.readOnly());
      ReleaseBarrier barrier = new ReleaseBarrier();
      Notifier notifier = new Notifier(device, kernel, barrier, mountPoint);
      buffers.sendReply();
      fs.attach(notifier);
      CompletableFuture<?> ended =
          new Workers(
                  device, new Dispatcher(fs, options.readOnly(), kernel.extendsSetxattr()), barrier)
              .start()
              .whenComplete((done, failure) -> notifier.unmounted());
      widenReadAhead(mountPoint);
      return () -> ended;
    } catch (RuntimeException e) {
      if (MountTable.at(mountPoint).filter(MountTable.Row::isSpacefs).isPresent()) {
        Fusermount.unmount(mountPoint, true);
      }
      throw e;
    }
  }

  /**
   * The kernel takes a read as large as its window for a stream, so the window must be above the
   * common 128 KiB, and INIT can only lower it. A wide one is no faster, and fetches Parquet
   * columns that nobody reads.
   */
  private static void widenReadAhead(Path mountPoint) {
    try {
      String device = MountTable.at(mountPoint).orElseThrow(IOException::new).device();
      Files.writeString(
          Path.of("/sys/class/bdi", device, "read_ahead_kb"),
          Integer.toString(READ_AHEAD_KIB),
          StandardOpenOption.WRITE);
    } catch (IOException e) {
      log.debug("Only root can widen the kernel's read-ahead", e);
    }
  }
}
