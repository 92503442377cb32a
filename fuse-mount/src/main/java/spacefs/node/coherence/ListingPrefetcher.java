package spacefs.node.coherence;

import com.google.protobuf.ByteString;
import java.util.HashSet;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.Map;
import java.util.Set;
import spacefs.core.FileMode;
import spacefs.node.inode.Inode;
import spacefs.node.inode.ListingPage;
import spacefs.rpc.PackedListing;
import spacefs.vfs.Names;

/**
 * Asks for listings before programs do: the next page of a directory that is being read, the next
 * directories of a tree that is being walked, and the pages of a directory in which lookups keep
 * going to the server. The caller holds the node's lock.
 */
public final class ListingPrefetcher {
  private static final int MAX_ON_THEIR_WAY = 8;

  /** Each directory that a walk reads earns so many more, which bounds the waste if it stops. */
  private static final int PER_DIRECTORY_READ = 2;

  private static final int MAX_AHEAD = 16;
  private static final int MAX_WALKED = 256;
  private static final int MAX_SUBDIRECTORIES = 4096;

  /**
   * A directory of this size is about one page, which costs the server as much as a few lookups.
   */
  private static final long SMALL_BYTES = 16 << 10;

  /** The listing of a larger one would not fit in memory. */
  private static final long HUGE_BYTES = 32 << 20;

  private static final int MISSES_IF_SMALL = 3;
  private static final int MISSES_PER_PAGE = 8;

  /** A directory that has been read, and the subdirectories that a walk would read next. */
  private static final class Walked {
    final Set<ByteString> toCome = new LinkedHashSet<>();
    final Set<ByteString> ahead = new HashSet<>();
  }

  private final Listings listings;
  private final Map<Inode, Walked> walked = new LinkedHashMap<>(16, 0.75f, true);

  public ListingPrefetcher(Listings listings) {
    this.listings = listings;
  }

  /** A lookup has gone to the server, which has left the node the directory's names. */
  void missed(Inode inode) {
    int misses = inode.directory().missed();
    boolean due = inode.size() <= SMALL_BYTES && misses == MISSES_IF_SMALL;
    if (due || (inode.size() <= HUGE_BYTES && misses > 0 && misses % MISSES_PER_PAGE == 0)) {
      listings.prefetch(inode, inode.directory().listedUpTo(), MAX_ON_THEIR_WAY);
    }
  }

  /** A program has begun to read this page. */
  public void reading(Inode inode, ListingPage page) {
    if (!page.last() && page.asOf() >= inode.directory().namesChangedAt()) {
      listings.prefetch(inode, page.next(), 2 * MAX_ON_THEIR_WAY);
    }
    Walked here = noteSubdirectories(inode, page);
    Inode parent = inode.parent();
    Walked above = parent == null || page.cookie() != 0 ? null : walked.get(parent);
    if (parent != null && above != null) {
      above.toCome.remove(inode.name());
      above.ahead.remove(inode.name());
      goAhead(inode, here);
      goAhead(parent, above);
    }
  }

  private Walked noteSubdirectories(Inode inode, ListingPage page) {
    Walked here = page.cookie() == 0 ? new Walked() : walked.getOrDefault(inode, new Walked());
    PackedListing names = page.names();
    for (int index = 0; index < names.size() && here.toCome.size() < MAX_SUBDIRECTORIES; index++) {
      if (FileMode.isDirectory(names.type(index)) && !Names.isDot(names.name(index))) {
        here.toCome.add(names.name(index));
      }
    }
    if (!here.toCome.isEmpty()) {
      walked.put(inode, here);
    }
    if (walked.size() > MAX_WALKED) {
      walked.remove(walked.keySet().iterator().next());
    }
    return here;
  }

  private void goAhead(Inode inode, Walked walk) {
    Iterator<ByteString> names = walk.toCome.iterator();
    for (int count = 0;
        count < PER_DIRECTORY_READ && names.hasNext() && walk.ahead.size() < MAX_AHEAD;
        count++) {
      ByteString name = names.next();
      Inode next = inode.directory().fileAtHand(name);
      names.remove();
      // Without its attributes, another node may be logging in it, and a listing would end that.
      if (next != null
          && next.hasAttributeToken()
          && listings.prefetch(next, 0, MAX_ON_THEIR_WAY)) {
        walk.ahead.add(name);
      }
    }
  }
}
