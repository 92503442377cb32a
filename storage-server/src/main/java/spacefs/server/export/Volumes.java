package spacefs.server.export;

import com.google.common.hash.Hashing;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileId;
import spacefs.core.FileMode;
import spacefs.rpc.proto.StoredMount;
import spacefs.rpc.proto.StoredMounts;
import spacefs.server.posix.Statx;

/**
 * The filesystems of the export: its own, and those that are mounted inside it.
 *
 * <p>Each has inode numbers of its own, so the server mixes a tag into the high bits of the
 * others'. A tag begins as a hash of the device number. That number can change at a reboot while
 * nodes have logged writes under the old ids, so the tag is stored with the place of the mount
 * point, and whatever is mounted there later keeps it.
 */
final class Volumes {
  private static final int MAX_VOLUMES = 1024;
  private static final int TAG_SHIFT = 44;
  private static final int TAG_MASK = (1 << (Long.SIZE - TAG_SHIFT)) - 1;

  private record Key(long device, long mount) {}

  final Volume root;

  private final ServerState state;
  private final Map<Key, Volume> mounted = new HashMap<>();
  private final Map<FileRecord.Link, Integer> tagsByPlace = new LinkedHashMap<>();
  private final Map<Long, Integer> tagsByDevice = new HashMap<>();

  /** By device, the top of each filesystem within the export that nodes have entered. */
  private final Map<Long, FileId> tops = new HashMap<>();

  Volumes(ServerState state, Statx rootStat) {
    this.state = state;
    root = new Volume(rootStat);
    StoredMounts stored = state.mounts();
    if (stored != null) {
      stored
          .getMountsList()
          .forEach(mount -> tagsByPlace.put(FileRecord.Link.of(mount.getPlace()), mount.getTag()));
    }
  }

  Volume of(Statx file) {
    if (root.contains(file)) {
      return root;
    }
    if (mounted.size() > MAX_VOLUMES) {
      mounted.clear();
    }
    return mounted.computeIfAbsent(new Key(file.device(), file.mount()), key -> new Volume(file));
  }

  /** The id of a file that was found at {@code place}, in a directory on {@code parent}. */
  FileId identify(Statx file, long generation, FileRecord.Link place, Volume parent) {
    long device = file.device();
    if (device == root.device) {
      return new FileId(file.inode(), generation);
    }
    boolean entering = device != parent.device;
    boolean directory = FileMode.isDirectory(file.mode());
    // An overlay gives its plain files another device than its directories, with no mount between.
    if (entering && (directory || file.mount() != parent.mount)) {
      enter(device, place);
    }
    FileId id = new FileId(file.inode() ^ tagOf(device), generation);
    if (entering && (directory || !tops.containsKey(device)) && tops.size() < MAX_VOLUMES) {
      tops.put(device, id);
    }
    return id;
  }

  /** What is mixed into the inode numbers of the files on this device. */
  long tagOf(long device) {
    return device == root.device
        ? 0
        : (long) tagsByDevice.getOrDefault(device, firstTag(device)) << TAG_SHIFT;
  }

  private void enter(long device, FileRecord.Link place) {
    Integer stored = tagsByPlace.get(place);
    Integer tag = tagsByDevice.get(device);
    if (tag == null) {
      if (tagsByDevice.size() >= MAX_VOLUMES) {
        return;
      }
      tag = chooseTag(device, stored);
      tagsByDevice.put(device, tag);
    }
    if (!tag.equals(stored)) {
      tagsByPlace.put(place, tag);
      if (tagsByPlace.size() > MAX_VOLUMES) {
        tagsByPlace.remove(tagsByPlace.keySet().iterator().next());
      }
      store();
    }
  }

  private int chooseTag(long device, @Nullable Integer stored) {
    if (stored != null && !tagsByDevice.containsValue(stored)) {
      return stored;
    }
    int tag = firstTag(device);
    while (tagsByPlace.containsValue(tag) || tagsByDevice.containsValue(tag)) {
      tag = (tag + 2) & TAG_MASK;
    }
    return tag;
  }

  /** Releases that stored no tags used this one, so it must stay as it is. It is never zero. */
  private static int firstTag(long device) {
    return (Hashing.murmur3_32_fixed().hashLong(device).asInt() | 1) & TAG_MASK;
  }

  private void store() {
    StoredMounts.Builder all = StoredMounts.newBuilder();
    tagsByPlace.forEach(
        (place, tag) ->
            all.addMounts(StoredMount.newBuilder().setPlace(place.stored()).setTag(tag)));
    state.setMounts(all.build());
  }

  List<FileId> tops() {
    return List.copyOf(tops.values());
  }

  void forgetTop(FileId top) {
    tops.values().remove(top);
  }

  /** Whether two files have the same tag. Only a hint, since inode numbers can be large too. */
  static boolean seemTogether(FileId a, FileId b) {
    return (a.inode() ^ b.inode()) >>> TAG_SHIFT == 0;
  }

  /** Forgets what is mounted. The kernel gives the numbers of devices and mounts out again. */
  void forgetMounts() {
    mounted.clear();
    tagsByDevice.clear();
    tops.clear();
  }
}
