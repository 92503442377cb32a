package spacefs.node.inode;

import com.google.common.collect.Iterables;
import com.google.common.collect.Lists;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Consumer;
import java.util.function.LongSupplier;
import org.jspecify.annotations.Nullable;
import spacefs.core.BlockVersions;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FileMode;
import spacefs.core.FileView;
import spacefs.core.FsException;
import spacefs.node.session.NodeLock;
import spacefs.rpc.PackedListing;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.Release;
import spacefs.vfs.FileSystem;

/**
 * The files that this node knows, within a bound. Those that it forgets, it releases at the server.
 */
public final class InodeTable {
  /** Fewer on a small heap, since each takes some 700 bytes. */
  private static final int MAX_INODES =
      (int) Math.min(262_144, Runtime.getRuntime().maxMemory() / 2500);

  /** Names that stand for no file are pruned after this many, and not kept past twice as many. */
  private static final int MAX_NEGATIVE_NAMES = 32_768;

  private static final int TRIM_STEPS = 4096;

  /** Gets the kernel to let go of files that only it refers to. */
  public interface Shrinker {
    boolean canPrune();

    /** Leaves the file alone if anything uses it. */
    void prune(Inode inode);

    /** Drops its name, which harms whatever uses it unseen, such as a mount on it. */
    void release(Inode inode);
  }

  private final NodeLock lock;
  private final LongSupplier clock;
  private final ExportRoom room;
  private final Consumer<Release> releases;

  @GuardedBy("lock")
  private final Map<Long, Inode> byNumber = new LinkedHashMap<>(1024, 0.75f, true);

  @GuardedBy("lock")
  private final Map<FileId, Inode> byId = new LinkedHashMap<>();

  @GuardedBy("lock")
  private final Release.Builder released = Release.newBuilder();

  @GuardedBy("lock")
  private long nextNumber = FileSystem.ROOT + 1;

  @GuardedBy("lock")
  private int negativeNames;

  /** About how many files the kernel has been asked to let go of, and has yet to. */
  @GuardedBy("lock")
  private int pruning;

  private volatile long export;

  public InodeTable(
      NodeLock lock, LongSupplier clock, ExportRoom room, Consumer<Release> releases) {
    this.lock = lock;
    this.clock = clock;
    this.room = room;
    this.releases = releases;
  }

  /** The first welcome says what these are. */
  public void setRoot(long exportId, FileId root) {
    synchronized (lock) {
      hold(add(new Inode(FileSystem.ROOT, root, FileMode.S_IFDIR)));
      export = exportId;
    }
  }

  public boolean hasRoot() {
    return export != 0;
  }

  /** Counts as a use. Throws {@code ESTALE} if there is no such inode. */
  @CanIgnoreReturnValue
  public Inode get(long number) {
    synchronized (lock) {
      Inode inode = byNumber.get(number);
      if (inode == null) {
        throw new FsException(Errno.ESTALE);
      }
      return inode;
    }
  }

  public @Nullable Inode find(FileRef file) {
    return find(Wire.id(file));
  }

  public @Nullable Inode find(FileId file) {
    synchronized (lock) {
      return byId.get(file);
    }
  }

  public Inode obtain(FileId id) {
    synchronized (lock) {
      Inode inode = byId.get(id);
      return inode == null
          ? add(new Inode(nextNumber++, id, FileMode.S_IFREG))
          : get(inode.number());
    }
  }

  /** The inode of a file that a directory's token covers. The server hears nothing of a new one. */
  Inode obtainCovered(FileId id, Inode directory) {
    synchronized (lock) {
      int known = byId.size();
      Inode inode = obtain(id);
      if (byId.size() > known) {
        inode.unregistered();
      }
      Inode before = inode.coveredBy();
      hold(directory); // Releasing it would end the token.
      inode.setCoveredBy(directory);
      if (before != null) {
        unhold(before);
      }
      return inode;
    }
  }

  /** The file's tokens, if it keeps any, no longer come from its directory. */
  public void uncover(Inode inode) {
    synchronized (lock) {
      Inode directory = inode.coveredBy();
      if (directory != null) {
        inode.setCoveredBy(null);
        unhold(directory);
      }
    }
  }

  @GuardedBy("lock")
  private Inode add(Inode inode) {
    byNumber.put(inode.number(), inode);
    byId.put(inode.id(), inode);
    return inode;
  }

  /** A copy. */
  public List<Inode> all() {
    synchronized (lock) {
      return List.copyOf(byId.values());
    }
  }

  /** The file's clean contents, as the node knows them. */
  public FileView view(Inode inode) {
    synchronized (lock) {
      return inode.view(export);
    }
  }

  public FileView view(FileId file, PackedListing.Covered listed) {
    return new FileView(export, file, listed.size(), BlockVersions.all(listed.version()));
  }

  /** Whether the kernel should be given only the files that it asks for. */
  public boolean isCrowded() {
    synchronized (lock) {
      return byId.size() > MAX_INODES + MAX_INODES / 4;
    }
  }

  /** Takes in a file's state and tokens. Must be called in the order of the stream. */
  @CanIgnoreReturnValue
  public Inode apply(Grant grant) {
    synchronized (lock) {
      Inode inode = obtain(Wire.id(grant.getState().getFile()));
      update(inode, grant.getState());
      inode.takeTokens(grant);
      return inode;
    }
  }

  /** Takes in a state that comes without tokens. */
  public void update(Inode inode, FileState state) {
    synchronized (lock) {
      if (inode.update(state, clock.getAsLong())) {
        room.update(inode, state);
      }
    }
  }

  /** Counts a name that stands for no file. Returns false if there are too many to keep it. */
  @CanIgnoreReturnValue
  public boolean admitNegativeName() {
    synchronized (lock) {
      return ++negativeNames <= 2 * MAX_NEGATIVE_NAMES;
    }
  }

  /** The kernel is being given the inode. */
  public void lookedUp(Inode inode) {
    synchronized (lock) {
      inode.count(1, 0);
      inode.setFate(Inode.Fate.KEPT);
    }
  }

  public void forget(long number, long lookups) {
    synchronized (lock) {
      Inode inode = byNumber.get(number);
      if (inode != null) {
        inode.count(-lookups, 0);
        evictIfUnwanted(inode);
      }
    }
  }

  public void hold(Inode inode) {
    synchronized (lock) {
      inode.count(0, 1);
    }
  }

  public void unhold(Inode inode) {
    synchronized (lock) {
      inode.count(0, -1);
      evictIfUnwanted(inode);
    }
  }

  /** Lets the file go as soon as nothing refers to it. */
  public void discard(Inode inode, Shrinker kernel) {
    synchronized (lock) {
      inode.setFate(Inode.Fate.UNWANTED);
      kernel.release(inode);
      evictIfUnwanted(inode);
    }
  }

  /**
   * The server keeps a deleted file's space for as long as any node knows the file. One that only a
   * listing has brought is quick to make again.
   */
  public void evictIfUnwanted(Inode inode) {
    synchronized (lock) {
      if ((inode.isUnlinked() || inode.fate() != Inode.Fate.KEPT || !inode.isRegistered())
          && isIdle(inode)) {
        evict(inode);
        if (inode.isUnlinked()) {
          sendReleases();
        }
      }
    }
  }

  private static boolean isIdle(Inode inode) {
    return !inode.isInKernel()
        && !inode.isHeld()
        && !inode.isEvicted()
        && !inode.isWriting()
        && !inode.hasLoggedChanges();
  }

  @GuardedBy("lock")
  private void evict(Inode inode) {
    pruning -= pruning > 0 && inode.fate() != Inode.Fate.KEPT ? 1 : 0;
    inode.setFate(Inode.Fate.EVICTED);
    byNumber.remove(inode.number());
    byId.remove(inode.id());
    Directory directory = inode.parent() == null ? null : inode.parent().cachedDirectory();
    if (directory != null && directory.evict(inode.name(), inode)) {
      negativeNames++;
    }
    if (inode.isRegistered()) {
      released.addFiles(Wire.ref(inode.id())).addStamps(inode.grantStamp());
    }
    uncover(inode);
  }

  /** Gives up tokens that have arrived for a file that the node has no use for. */
  void release(FileRef file, long stamp) {
    synchronized (lock) {
      released.addFiles(file).addStamps(stamp);
    }
  }

  /** Works towards the bound, a little at a time. */
  public void trim(Shrinker kernel) {
    synchronized (lock) {
      if (byId.size() - pruning > MAX_INODES) {
        shrink(byId.size() - pruning - MAX_INODES + TRIM_STEPS / 4, kernel);
      }
    }
  }

  /** Gives up the least recently used files. Those that the kernel holds go when it lets go. */
  public void shrink(int count, Shrinker kernel) {
    synchronized (lock) {
      for (Inode inode :
          Lists.newArrayList(Iterables.limit(byNumber.values(), Math.min(count, 4 * TRIM_STEPS)))) {
        if (isIdle(inode)) {
          evict(inode);
          continue;
        } else if (inode.isEvicted()) {
          continue;
        }
        get(inode.number()); // To the back of the queue.
        if (inode.isHeld() || inode.isUnwanted()) {
          continue;
        }
        pruning++;
        if (byId.size() > 3 * MAX_INODES / 2 || !(kernel.canPrune() || inode.isDirectory())) {
          discard(inode, kernel);
        } else if (kernel.canPrune()) {
          inode.setFate(Inode.Fate.PRUNED);
          kernel.prune(inode);
        }
      }
      sendReleases();
    }
  }

  /** The periodic part of keeping the bounds. */
  public void tick(Shrinker kernel) {
    synchronized (lock) {
      pruning = 0;
      trim(kernel);
      sendReleases();
      if (negativeNames > MAX_NEGATIVE_NAMES) {
        long now = clock.getAsLong();
        negativeNames =
            byId.values().stream()
                .map(Inode::cachedDirectory)
                .mapToInt(directory -> directory == null ? 0 : directory.pruneNegative(now))
                .sum();
      }
    }
  }

  @GuardedBy("lock")
  private void sendReleases() {
    if (released.getFilesCount() > 0) {
      releases.accept(released.build());
      released.clear();
    }
  }

  /**
   * Releases that were never sent mean nothing on a new connection, and their stamps could do harm.
   */
  public void dropReleases() {
    synchronized (lock) {
      released.clear();
    }
  }
}
