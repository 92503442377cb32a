package spacefs.server.posix;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static spacefs.server.posix.LibC.C;

import com.google.protobuf.ByteString;
import java.io.IOException;
import java.util.List;
import spacefs.text.MountEntry;

/** The kernel's list of mounts, and whether it has changed. */
public final class MountInfo implements AutoCloseable {
  private static final int POLLPRI = 2;

  /**
   * One mount.
   *
   * @param id its number and its device, which a remount does not change
   */
  public record Mount(String id, ByteString mountPoint, String type, boolean readOnly) {}

  private final int fd =
      C.openat(
          Sys.AT_FDCWD, Sys.string(ByteString.copyFromUtf8(MountEntry.FILE)), Sys.O_CLOEXEC, 0);

  /** Whether anything was mounted, remounted or unmounted since the last call. */
  public boolean hasChanged() {
    return C.poll(new int[] {fd, POLLPRI}, 1, 0) > 0;
  }

  /** Lists them so that each comes after those that it covers. */
  public List<Mount> read() throws IOException {
    return MountEntry.readAll(ISO_8859_1).stream().map(MountInfo::mount).toList();
  }

  private static Mount mount(MountEntry entry) {
    return new Mount(
        entry.id() + " " + entry.device(),
        ByteString.copyFrom(entry.mountPoint(), ISO_8859_1),
        entry.type(),
        entry.options().contains("ro"));
  }

  @Override
  public void close() {
    C.close(fd);
  }
}
