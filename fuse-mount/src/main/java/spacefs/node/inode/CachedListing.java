package spacefs.node.inode;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.ByteString;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import spacefs.node.inode.ListingPage.Position;
import spacefs.rpc.PackedListing;

/** The pages of one directory that the node has, by cookie and by name. */
final class CachedListing {
  /** How many programs can read the directory at once, each in another place, without a refetch. */
  private static final int MAX_READERS = 8;

  private static final int INDEX_BITS = Integer.numberOfTrailingZeros(PackedListing.MAX_NAMES);

  private final List<ListingPage> pages = new ArrayList<>(1);
  private final Map<Long, ListingPage> byCookie = new HashMap<>(2);
  private final Deque<ListingPage> beingRead = new ArrayDeque<>(1);

  /** Where the pages that follow each other from the start end. */
  private long listedUpTo;

  private boolean complete;

  // An open hash table of page and index, plus one. A walk never needs it, so it is filled on
  // demand.
  private int[] slots = {};
  private int indexedPages;
  private int names;

  /** That of a directory with no names, which the node has just made. */
  static CachedListing empty() {
    CachedListing listing = new CachedListing();
    listing.complete = true;
    return listing;
  }

  /** Returns about how much memory the page takes, with its part of the index. */
  long add(ListingPage page) {
    pages.add(page);
    byCookie.put(page.cookie(), page);
    names += page.names().size();
    if (!complete && page.cookie() == listedUpTo) {
      complete = page.last();
      listedUpTo = page.next();
    }
    return page.names().sizeBytes() + 3L * Integer.BYTES * page.names().size() + 256;
  }

  /** Whether a name that no page has did not exist. */
  boolean isComplete() {
    return complete;
  }

  boolean isEmpty() {
    return pages.isEmpty();
  }

  long listedUpTo() {
    return listedUpTo;
  }

  boolean has(long cookie, long since) {
    ListingPage page = byCookie.get(cookie);
    return page != null && page.asOf() >= since;
  }

  /** Returns what follows the cookie in a page that is no older than {@code since}. */
  @Nullable Position after(long cookie, long since) {
    if (has(cookie, since)) {
      return reading(requireNonNull(byCookie.get(cookie)), 0);
    }
    for (ListingPage page : beingRead) {
      // What follows a page's last name is the next page.
      int end = page.names().size() - (page.last() ? 0 : 1);
      for (int index = 0; page.asOf() >= since && index < end; index++) {
        if (page.names().next(index) == cookie) {
          return reading(page, index + 1);
        }
      }
    }
    return null;
  }

  @SuppressWarnings("ReferenceEquality")
  private Position reading(ListingPage page, int index) {
    if (beingRead.peekFirst() != page) {
      beingRead.removeIf(other -> other == page);
      beingRead.addFirst(page);
    }
    if (beingRead.size() > MAX_READERS) {
      beingRead.removeLast();
    }
    return new Position(page, index);
  }

  /** Returns the name's place in the newest page that has it. */
  @Nullable Position find(ByteString name) {
    if (2 * names >= slots.length) {
      slots = new int[Integer.highestOneBit(Math.max(1, names)) << 2];
      indexedPages = 0;
    }
    for (; indexedPages < pages.size(); indexedPages++) {
      PackedListing page = pages.get(indexedPages).names();
      for (int index = 0; index < page.size(); index++) {
        slots[slotOf(page.name(index))] = (indexedPages << INDEX_BITS | index) + 1;
      }
    }
    return at(slotOf(name));
  }

  private int slotOf(ByteString name) {
    int slot = Integer.rotateLeft(name.hashCode() * 0x9e3779b9, 16) & (slots.length - 1);
    for (Position taken = at(slot);
        taken != null && !taken.page().names().name(taken.index()).equals(name);
        taken = at(slot)) {
      slot = (slot + 1) & (slots.length - 1);
    }
    return slot;
  }

  private @Nullable Position at(int slot) {
    int place = slots[slot] - 1;
    return place < 0
        ? null
        : new Position(pages.get(place >>> INDEX_BITS), place & ((1 << INDEX_BITS) - 1));
  }
}
