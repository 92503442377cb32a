package spacefs.server.export;

import com.google.common.math.LongMath;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import java.util.concurrent.TimeUnit;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.rpc.proto.Capacity;
import spacefs.server.posix.Handle;
import spacefs.server.posix.OpenFile;
import spacefs.server.posix.Quota;
import spacefs.server.posix.Statx;

/**
 * What one mounted filesystem of the export can still take. A listing asks hundreds of times, so
 * each figure is kept for a tenth of a second, or until the server has written to the filesystem.
 */
final class Volume {
  private static final long KEEP_NANOS = TimeUnit.MILLISECONDS.toNanos(100);
  private static final int MAX_ACCOUNTS = 1024;
  private static final long BYTES_PER_NAME = 4096;

  private record Account(Quota quota, int id) {}

  final long device;
  final long mount;

  private final Map<Account, Long> quotaRoomBytes = new HashMap<>();
  private List<Quota> quotas = List.of();
  private long availableBytes;
  private long freeFiles;
  private boolean probeDue;
  private long roomExpiresNanos = System.nanoTime();
  private boolean readOnly;
  private long readOnlyExpiresNanos = roomExpiresNanos;
  private OptionalLong maxSizeBytes = OptionalLong.empty();

  Volume(Statx file) {
    device = file.device();
    mount = file.mount();
  }

  boolean contains(Statx file) {
    return file.device() == device && file.mount() == mount;
  }

  boolean isReadOnly(Handle file) {
    long now = System.nanoTime();
    if (now - readOnlyExpiresNanos >= 0) {
      readOnly = file.isReadOnly();
      readOnlyExpiresNanos = now + KEEP_NANOS;
    }
    return readOnly;
  }

  /** How many bytes can be added to a file before space or a quota runs out. */
  long roomBytes(Handle file, Statx stat) {
    measure(file);
    if (maxSizeBytes.isEmpty() && FileMode.isRegular(stat.mode()) && probeDue) {
      probeDue = false;
      maxSizeBytes = probeMaxSize(file);
    }
    long room = availableBytes;
    for (Quota quota : quotas) {
      int id =
          switch (quota) {
            case USER -> stat.uid();
            case GROUP -> stat.gid();
            case PROJECT -> projectOf(file);
          };
      long left =
          quotaRoomBytes.computeIfAbsent(
              new Account(quota, id), unused -> quota.roomBytes(file, id));
      room = Math.min(room, left);
    }
    return room;
  }

  /** The same for a directory, where each new name may take a block and an inode. */
  long roomForNames(Handle directory, Statx stat) {
    long bytes = roomBytes(directory, stat);
    return Math.min(bytes, LongMath.saturatedMultiply(freeFiles, BYTES_PER_NAME));
  }

  /** Empty until a regular file could be opened to find out. */
  OptionalLong maxSizeBytes() {
    return maxSizeBytes;
  }

  /** The server has written to the filesystem, or has tried to. */
  void written() {
    roomExpiresNanos = System.nanoTime();
  }

  private void measure(Handle file) {
    long now = System.nanoTime();
    if (now - roomExpiresNanos < 0 && quotaRoomBytes.size() < MAX_ACCOUNTS) {
      return;
    }
    Capacity capacity = file.capacity();
    // A filesystem without a size, such as ramfs, reports no blocks at all.
    availableBytes =
        capacity.getBlocks() == 0
            ? Long.MAX_VALUE
            : LongMath.saturatedMultiply(capacity.getAvailableBlocks(), capacity.getBlockBytes());
    quotas = Quota.enforcedOn(file);
    quotaRoomBytes.clear();
    roomExpiresNanos = now + KEEP_NANOS;
    probeDue = true;
    freeFiles = capacity.getFiles() == 0 ? Long.MAX_VALUE : capacity.getFreeFiles();
  }

  private static OptionalLong probeMaxSize(Handle file) {
    try (OpenFile open = file.openToInspect()) {
      long size = open.maxSizeBytes();
      return size == 0 ? OptionalLong.empty() : OptionalLong.of(size);
    } catch (FsException unreadable) {
      return OptionalLong.empty();
    }
  }

  private static int projectOf(Handle file) {
    try (OpenFile open = file.openToInspect()) {
      return open.project();
    } catch (FsException unreadable) {
      return 0;
    }
  }
}
