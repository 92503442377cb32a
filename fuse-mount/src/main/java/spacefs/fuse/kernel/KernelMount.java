package spacefs.fuse.kernel;

import java.nio.file.Path;
import java.util.concurrent.CompletableFuture;
import spacefs.core.UserError;
import spacefs.fuse.Fusermount;
import spacefs.fuse.Mount;
import spacefs.fuse.MountOptions;
import spacefs.fuse.MountTable;
import spacefs.vfs.FileSystem;

/** Mounts a filesystem through the default binding. */
public final class KernelMount {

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
      Notifier notifier =
          new Notifier(device, Handshake.answer(init, buffers.reply, options.readOnly()));
      buffers.sendReply();
      fs.attach(notifier);
      CompletableFuture<?> ended =
          new Workers(device, new Dispatcher(fs, options.readOnly()))
              .start()
              .whenComplete((done, failure) -> notifier.unmounted());

      return () -> ended;
    } catch (RuntimeException e) {
      if (MountTable.at(mountPoint).filter(MountTable.Row::isSpacefs).isPresent()) {
        Fusermount.unmount(mountPoint, true);
      }
      throw e;
    }
  }
}
