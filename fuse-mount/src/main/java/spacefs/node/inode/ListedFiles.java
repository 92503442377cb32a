package spacefs.node.inode;

import com.google.protobuf.ByteString;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Objects;
import org.jspecify.annotations.Nullable;
import spacefs.core.BlockVersions;
import spacefs.core.FileId;
import spacefs.core.FileMode;
import spacefs.core.FileView;
import spacefs.node.inode.ListingPage.Position;
import spacefs.rpc.PackedListing;
import spacefs.rpc.proto.Split;

/**
 * Keeps the directories' listings within a bound, and makes an inode of a listed file when somebody
 * asks for it. The directory's token then covers that inode, until the server splits it or the name
 * changes. The caller holds the node's lock.
 */
public final class ListedFiles {
  /** Some 1.4 million names. Past it, the listings that were used longest ago go. */
  private static final long MAX_BYTES = Math.min(160 << 20, Runtime.getRuntime().maxMemory() / 6);

  private final InodeTable inodes;
  private final Map<Directory, Long> listingBytes = new LinkedHashMap<>(16, 0.75f, true);
  private long usedBytes;
  private BlockVersions lastVersions = BlockVersions.all(0);

  public ListedFiles(InodeTable inodes) {
    this.inodes = inodes;
  }

  public void add(Directory directory, ListingPage page) {
    long bytes = directory.addPage(page, () -> dropped(directory));
    if (bytes > 0) {
      listingBytes.merge(directory, bytes, Long::sum);
      usedBytes += bytes;
    }
    while (usedBytes > MAX_BYTES) {
      listingBytes.keySet().iterator().next().dropListing();
    }
  }

  private void dropped(Directory directory) {
    usedBytes -= Objects.requireNonNullElse(listingBytes.remove(directory), 0L);
  }

  /** Counts as a use of the directory's listing. */
  public void used(Directory directory) {
    listingBytes.computeIfPresent(directory, (same, bytes) -> bytes);
  }

  /** Returns null if only the server can say what the name stands for. */
  public Directory.@Nullable Name find(Inode parent, ByteString name) {
    Directory directory = parent.directory();
    Directory.Name known = directory.peek(name);
    Inode inode = directory.fileAtHand(name);
    if (known != null
        && known.isKnown()
        && (known.inode() == null || (inode != null && inode.hasAttributeToken()))) {
      return known;
    }
    Position listed = directory.listed(name);
    if (listed != null) {
      used(directory);
      return at(parent, listed.page(), listed.index(), name) == null ? null : directory.peek(name);
    }
    return inode == null && directory.deniesUnlisted(name) ? parent.bind(name, null) : null;
  }

  /** Returns the file of one name in a page, if the node has its attributes. */
  public @Nullable Inode at(Inode parent, ListingPage page, int index, ByteString name) {
    Inode inode = parent.directory().fileAtHand(name);
    if (inode != null && inode.hasAttributeToken()) {
      return inodes.get(inode.number());
    } else if (!parent.directory().stillHolds(name, page.asOf())) {
      return null;
    }
    FileId id = page.names().id(index);
    PackedListing.Covered file = page.names().covered(index);
    if (file == null) {
      inode = inodes.find(id);
    } else {
      inode = inodes.obtainCovered(id, parent);
      if (inode.update(
          page.stamp(),
          Attributes.of(file, page.readOnly()),
          file.size(),
          versionsOf(file),
          page.arrivedAtNanos())) {
        ExportRoom.listed(inode, page.readOnly());
      }
    }
    if (inode == null || !inode.hasAttributeToken()) {
      return null;
    }
    parent.bind(name, inode);
    return inode;
  }

  /** The files that the server first met in one page have the same version, and can share it. */
  private BlockVersions versionsOf(PackedListing.Covered file) {
    if (lastVersions.latest() != file.version()) {
      lastVersions = BlockVersions.all(file.version());
    }
    return lastVersions;
  }

  /** The clean contents of a regular file in a page. Only a hint, so it needs no token or inode. */
  public @Nullable FileView view(ListingPage page, int index) {
    FileId id = page.names().id(index);
    Inode inode = inodes.find(id);
    if (inode != null) {
      return inode.isRegular() ? inodes.view(inode) : null;
    }
    PackedListing.Covered file = page.names().covered(index);
    return file != null && FileMode.isRegular(file.mode()) ? inodes.view(id, file) : null;
  }

  /** The file has tokens of its own from now on, which a recall is about to take. */
  public void split(Split split) {
    Inode parent = inodes.find(split.getDirectory());
    Directory directory = parent == null ? null : parent.cachedDirectory();
    if (directory != null) {
      directory.outdate(split.getName());
      inodes.admitNegativeName();
    }
    Inode inode = inodes.find(split.getFile());
    if (inode == null) {
      inodes.release(split.getFile(), split.getStamp());
    } else {
      inode.registered(split.getStamp());
      inodes.uncover(inode);
    }
  }
}
