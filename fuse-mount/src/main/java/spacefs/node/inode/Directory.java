package spacefs.node.inode;

import com.google.common.collect.Lists;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.Collections;
import java.util.HashMap;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import java.util.Set;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/**
 * The names of one directory that this node or its kernel has cached. The server reports every
 * change to a directory that it has answered a lookup in, so they hold until then.
 */
public final class Directory {
  /** Enough for a listing of some tens of thousands of names to be read again from memory. */
  private static final int MAX_PAGES = 48;

  /** How long after its time-out a name is still taken to be in the kernel. */
  private static final long LATE_REPLY_NANOS = TimeUnit.SECONDS.toNanos(30);

  private static final long BUSY_NANOS = TimeUnit.SECONDS.toNanos(10);

  /** One name. It outlives what the node knows of it for as long as the kernel may cache it. */
  public static final class Name {
    private @Nullable Inode inode;
    private boolean known;
    private long kernelUntil;
    private long givenAt;

    /** What it last stood for; null for a name that did not exist. */
    public @Nullable Inode inode() {
      return inode;
    }

    public boolean isKnown() {
      return known;
    }

    /** Changes whenever the kernel is given the name to keep; zero if it has dropped it since. */
    public long kernelUntil() {
      return kernelUntil;
    }

    /** When that last was. */
    public long givenAt() {
      return givenAt;
    }

    public void gaveToKernel(long nowNanos, long validNanos) {
      givenAt = nowNanos;
      kernelUntil = Math.max(kernelUntil + 1, nowNanos + validNanos);
    }

    public void leftKernel(long until) {
      kernelUntil = kernelUntil == until ? 0 : kernelUntil;
    }

    /** In a rename, the kernel moves its entries along, time-outs and all. */
    public void renamedTo(Name other) {
      long until = Math.max(kernelUntil, other.kernelUntil);
      kernelUntil = until == 0 ? 0 : until + 1;
      givenAt = Math.max(givenAt, other.givenAt);
      other.kernelUntil = kernelUntil;
      other.givenAt = givenAt;
    }
  }

  /** A name in a listing; {@code next} is the cookie after it. */
  public record Listed(ByteString name, long number, int type, long next) {}

  /** The rest of one page of the listing. */
  public record Page(List<Listed> names, boolean last) {
    /** The cookie that follows the last name. */
    public long next() {
      return names.get(names.size() - 1).next();
    }
  }

  private final Map<ByteString, Name> names = new HashMap<>();

  /** Whether a name that is not here does not exist. */
  private boolean complete;

  private long busyUntil;

  private final Map<Long, Page> pages = new LinkedHashMap<>();

  /** Where a listing that began at the start has reached, with nothing missed since. */
  private OptionalLong listedUpTo = OptionalLong.empty();

  /** Returns the name even if it is out of date. */
  public @Nullable Name peek(ByteString name) {
    return names.get(name);
  }

  /** Returns the file that the name last stood for. */
  public @Nullable Inode lastFileNamed(ByteString name) {
    Name found = names.get(name);
    return found == null ? null : found.inode;
  }

  /** Returns the file of this name, if that is known. */
  public @Nullable Inode fileAtHand(ByteString name) {
    Name found = names.get(name);
    return found == null || !found.known || found.inode == null || found.inode.isEvicted()
        ? null
        : found.inode;
  }

  public Set<ByteString> names() {
    return Collections.unmodifiableSet(names.keySet());
  }

  /** This node has just made the directory. */
  public void madeEmpty() {
    complete = true;
  }

  /** The name exists but the rest is unknown, so a complete directory must not deny it. */
  public void bindUnknown(ByteString name) {
    bind(name, null).known = false;
  }

  /** Forgets a name that stands for no file, unless the kernel has it. */
  public void forgetNegative(ByteString name) {
    names.computeIfPresent(name, (same, negative) -> negative.kernelUntil == 0 ? null : negative);
  }

  public void changedElsewhere(ByteString name, long nowNanos) {
    busyUntil = nowNanos + BUSY_NANOS;
    invalidate(name);
  }

  /** Whether other nodes are changing the directory. */
  public boolean isBusy(long nowNanos) {
    return nowNanos < busyUntil;
  }

  /** Returns null if only the server can say. */
  public @Nullable Name find(ByteString name) {
    Name found = names.get(name);
    if (found == null) {
      return complete ? bind(name, null) : null;
    }
    return found.known && (found.inode == null || !found.inode.isEvicted()) ? found : null;
  }

  @CanIgnoreReturnValue
  public Name bind(ByteString name, @Nullable Inode inode) {
    Name bound = names.computeIfAbsent(name, unused -> new Name());
    bound.inode = inode;
    bound.known = true;
    return bound;
  }

  /** The name may stand for anything now. */
  public void invalidate(ByteString name) {
    Name doubted = names.get(name);
    if (doubted != null) {
      doubted.known = false;
    }
    incomplete();
    changed();
  }

  public void invalidateAll() {
    names.values().forEach(name -> name.known = false);
    incomplete();
    changed();
  }

  void evict(ByteString name, Inode inode) {
    Name bound = names.get(name);
    if (bound != null && bound.inode == inode) {
      names.remove(name);
      incomplete();
    }
  }

  /**
   * Drops names that stand for no file and that the kernel has let go of. Returns how many remain.
   */
  int pruneNegative(long now) {
    int remaining = 0;
    for (Iterator<Name> all = names.values().iterator(); all.hasNext(); ) {
      Name name = all.next();
      if (name.known && name.inode != null && !name.inode.isEvicted()) {
        continue;
      }
      if (name.kernelUntil + LATE_REPLY_NANOS > now) {
        remaining++;
      } else {
        if (!name.known || name.inode != null) {
          incomplete();
        }
        all.remove();
      }
    }
    return remaining;
  }

  private void incomplete() {
    complete = false;
    listedUpTo = OptionalLong.empty();
  }

  /** The listing is out of date. */
  public void changed() {
    pages.clear();
  }

  public void addPage(long cookie, Page page) {
    if (pages.size() >= MAX_PAGES) {
      pages.remove(pages.keySet().iterator().next());
    }
    pages.put(cookie, page);
    if (cookie == 0 || listedUpTo.equals(OptionalLong.of(cookie))) {
      complete |= page.last();
      listedUpTo = OptionalLong.of(page.names().isEmpty() ? cookie : page.next());
    }
  }

  /** Returns what follows {@code cookie}, or null if that is not cached. */
  public @Nullable Page after(long cookie) {
    Page exact = pages.get(cookie);
    if (exact != null) {
      return exact;
    }
    for (Page page : Lists.reverse(List.copyOf(pages.values()))) {
      List<Listed> listed = page.names();
      for (int i = 0; i < listed.size(); i++) {
        if (listed.get(i).next() == cookie && (page.last() || i + 1 < listed.size())) {
          return new Page(listed.subList(i + 1, listed.size()), page.last());
        }
      }
    }
    return null;
  }
}
