package spacefs.node;

import com.google.common.collect.Lists;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.HashMap;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/**
 * The names of one directory that this node or its kernel has cached. The server reports every
 * change to a directory that it has answered a lookup in, so they hold until then.
 */
final class Directory {
  /** Enough for a listing of some tens of thousands of names to be read again from memory. */
  private static final int MAX_PAGES = 48;

  /** How long after its time-out a name is still taken to be in the kernel. */
  private static final long LATE_REPLY_NANOS = TimeUnit.SECONDS.toNanos(30);

  /** One name. It outlives what the node knows of it for as long as the kernel may cache it. */
  static final class Name {
    /** Null for a name that does not exist. */
    @Nullable Inode inode;

    boolean known;

    /** Changes whenever the kernel is given the name to keep; zero if it has dropped it since. */
    long kernelUntil;

    /** When that last was. */
    long givenAt;
  }

  /** A name in a listing; {@code next} is the cookie after it. */
  record Listed(ByteString name, long number, int type, long next) {}

  /** The rest of one page of the listing. */
  record Page(List<Listed> names, boolean last) {
    /** The cookie that follows the last name. */
    long next() {
      return names.get(names.size() - 1).next();
    }
  }

  final Map<ByteString, Name> names = new HashMap<>();

  /** Whether a name that is not here does not exist. */
  boolean complete;

  /** Until then, other nodes are changing the directory. */
  long busyUntil;

  private final Map<Long, Page> pages = new LinkedHashMap<>();

  /** Where a listing that began at the start has reached, with nothing missed since. */
  private OptionalLong listedUpTo = OptionalLong.empty();

  /** Returns null if only the server can say. */
  @Nullable Name find(ByteString name) {
    Name found = names.get(name);
    if (found == null) {
      return complete ? bind(name, null) : null;
    }
    return found.known && (found.inode == null || !found.inode.evicted) ? found : null;
  }

  @CanIgnoreReturnValue
  Name bind(ByteString name, @Nullable Inode inode) {
    Name bound = names.computeIfAbsent(name, unused -> new Name());
    bound.inode = inode;
    bound.known = true;
    return bound;
  }

  /** The name may stand for anything now. */
  void doubt(ByteString name) {
    Name doubted = names.get(name);
    if (doubted != null) {
      doubted.known = false;
    }
    incomplete();
    changed();
  }

  void doubtAll() {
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
  int sweep(long now) {
    int remaining = 0;
    for (Iterator<Name> all = names.values().iterator(); all.hasNext(); ) {
      Name name = all.next();
      if (name.known && name.inode != null && !name.inode.evicted) {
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
  void changed() {
    pages.clear();
  }

  void addPage(long cookie, Page page) {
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
  @Nullable Page after(long cookie) {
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
