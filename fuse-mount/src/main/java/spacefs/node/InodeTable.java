package spacefs.node;

import com.google.common.collect.Iterables;
import com.google.common.collect.Lists;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.Collection;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Release;
import spacefs.vfs.FileSystem;
import spacefs.vfs.KernelCache;

/**
 * The files that this node knows, within a bound. Those that it forgets, it releases at the server.
 */
final class InodeTable {
  static final int MAX_INODES = 131_072;

  /** Names that stand for no file are swept after this many, and not kept past twice as many. */
  private static final int MAX_SPARE_NAMES = 32_768;

  private static final int TRIM_STEPS = 4096;

  private final NodeState node;
  private final Map<Long, Inode> byNumber = new LinkedHashMap<>(1024, 0.75f, true);
  private final Map<FileId, Inode> byId = new HashMap<>();
  private final Release.Builder released = Release.newBuilder();
  private long nextNumber = FileSystem.ROOT + 1;
  private int spareNames;

  InodeTable(NodeState node) {
    this.node = node;
  }

  void setRoot(FileId id) {
    if (!byNumber.containsKey(FileSystem.ROOT)) {
      Inode root = add(FileSystem.ROOT, id);
      root.mode = FileMode.S_IFDIR;
      root.holds++;
    }
  }

  @CanIgnoreReturnValue
  Inode get(long number) {
    Inode inode = byNumber.get(number);
    if (inode == null) {
      throw new FsException(Errno.ESTALE);
    }
    return inode;
  }

  @Nullable Inode find(FileId id) {
    return byId.get(id);
  }

  Inode obtain(FileId id) {
    Inode inode = byId.get(id);
    return inode == null ? add(nextNumber++, id) : get(inode.number);
  }

  private Inode add(long number, FileId id) {
    Inode inode = new Inode(number, id);
    byNumber.put(number, inode);
    byId.put(id, inode);
    return inode;
  }

  Collection<Inode> all() {
    return byId.values();
  }

  boolean isFull() {
    return byId.size() > MAX_INODES;
  }

  /** Whether the kernel should be given only the files that it asks for. */
  boolean isCrowded() {
    return byId.size() > MAX_INODES - 2 * TRIM_STEPS;
  }

  /** Takes in a file's state and tokens. Must be called in the order of the stream. */
  @CanIgnoreReturnValue
  Inode absorb(Grant grant) {
    Inode inode = obtain(Wire.id(grant.getState().getFile()));
    update(inode, grant.getState());
    if (grant.hasLogged()) {
      inode.loggedElsewhereEnd = grant.getLogged().getEnd();
    }
    inode.grantStamp = grant.getState().getStamp();
    inode.attributesHeld = grant.getAttributes();
    inode.usedElsewhere = !grant.getAlone();
    if (grant.hasBlocks()) {
      inode.tokens.add(grant.getMode(), Wire.blocks(grant.getBlocks()));
    }
    return inode;
  }

  /** Takes in a state that comes without tokens. */
  void update(Inode inode, FileState state) {
    if (inode.update(state)) {
      node.room.update(inode, state);
    }
  }

  /** Counts a name that stands for no file. Returns false if there are too many to keep it. */
  @CanIgnoreReturnValue
  boolean admitSpareName() {
    return ++spareNames <= 2 * MAX_SPARE_NAMES;
  }

  void forget(long number, long lookups) {
    Inode inode = byNumber.get(number);
    if (inode != null) {
      inode.lookups -= lookups;
      evictIfUnwanted(inode);
    }
  }

  void unhold(Inode inode) {
    inode.holds--;
    evictIfUnwanted(inode);
  }

  /** The server keeps a deleted file's space for as long as any node knows the file. */
  void evictIfUnwanted(Inode inode) {
    if ((inode.unlinked || inode.unwanted || inode.pruned) && isIdle(inode)) {
      evict(inode);
      if (inode.unlinked) {
        sendReleases();
      }
    }
  }

  private static boolean isIdle(Inode inode) {
    return inode.lookups <= 0 && inode.holds == 0 && !inode.evicted && !inode.isWriting();
  }

  private void evict(Inode inode) {
    inode.evicted = true;
    inode.directory = null;
    byNumber.remove(inode.number);
    byId.remove(inode.id);
    if (inode.parent != null && inode.parent.directory != null) {
      inode.parent.directory.evict(inode.name, inode);
    }
    released.addFiles(Wire.ref(inode.id)).addStamps(inode.grantStamp);
  }

  /** Works towards the bound, a little at a time. */
  void trim() {
    if (isFull()) {
      shed(byId.size() - MAX_INODES + TRIM_STEPS / 4);
    }
  }

  /** Gives up the least recently used files. Those that the kernel holds go when it lets go. */
  void shed(int count) {
    for (Inode inode :
        Lists.newArrayList(Iterables.limit(byNumber.values(), Math.min(count, 4 * TRIM_STEPS)))) {
      if (isIdle(inode)) {
        evict(inode);
        continue;
      }
      get(inode.number); // To the back of the queue.
      if (inode.holds == 0) {
        shrink(inode);
      }
    }
    sendReleases();
  }

  /** Dropping a name harms whatever uses it unseen, such as a mount on it, so that comes last. */
  private void shrink(Inode inode) {
    boolean prunes = node.kernel.can(KernelCache.Ability.PRUNE);
    boolean drop =
        byId.size() > 3 * MAX_INODES / 2 || (!prunes && !FileMode.isDirectory(inode.mode));
    if (!drop) {
      node.kernelNames.prune(inode);
      inode.pruned = prunes;
    } else if (!inode.unwanted) {
      inode.unwanted = true;
      node.kernelNames.release(inode);
    }
  }

  /** The periodic part of keeping the bounds. */
  void tick() {
    trim();
    sendReleases();
    if (spareNames > MAX_SPARE_NAMES) {
      long now = NodeState.now();
      spareNames =
          byId.values().stream()
              .mapToInt(inode -> inode.directory == null ? 0 : inode.directory.sweep(now))
              .sum();
    }
  }

  private void sendReleases() {
    if (released.getFilesCount() > 0) {
      node.link.send(NodeMessage.newBuilder().setRelease(released));
      released.clear();
    }
  }

  /**
   * Releases that were never sent mean nothing on a new connection, and their stamps could do harm.
   */
  void dropReleases() {
    released.clear();
  }
}
