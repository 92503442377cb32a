package spacefs.node.inode;

import com.google.common.math.IntMath;
import com.google.protobuf.ByteString;
import java.util.Collections;
import java.util.HashMap;
import java.util.Iterator;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/**
 * The names of one directory that this node or its kernel has cached. The server reports every
 * change to a directory that it has answered a lookup in, so they hold until then.
 *
 * <p>A name that is in use, or has changed, has a {@link Name}. The others are only in the pages of
 * the listing, which a change leaves as they are: it marks its name with the time on the
 * directory's own clock, and no page that was asked for before then is believed about that name. So
 * such a name cannot be forgotten without the listing.
 */
public final class Directory {

  /** How long after its time-out a name is still taken to be in the kernel. */
  private static final long LATE_REPLY_NANOS = TimeUnit.SECONDS.toNanos(30);

  private static final long BUSY_NANOS = TimeUnit.SECONDS.toNanos(10);

  /** One name. It outlives what the node knows of it for as long as the kernel may cache it. */
  public static final class Name {
    private @Nullable Inode inode;
    private boolean known;
    private long kernelUntil;
    private long givenAt;
    private long changedAt;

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

  private final Map<ByteString, Name> names = new HashMap<>();
  private @Nullable CachedListing listing;
  private Runnable whenListingDropped = () -> {};
  private int pagesOnTheirWay;

  // Times on the directory's own clock.
  private long clock;
  private long namesChangedAt;
  private long changedInLogAt;

  /** Older pages are void, and the listing knows of all changes that are no newer. */
  private long listedAt;

  /** How many names it has, while this node has made every one of them in its log; otherwise -1. */
  private int count = -1;

  private int misses;
  private int namesRead;
  private long busyUntil;

  /** Returns the name even if it is out of date. */
  public @Nullable Name peek(ByteString name) {
    return names.get(name);
  }

  /** Returns the file that the name last stood for. */
  public @Nullable Inode lastFileNamed(ByteString name) {
    Name found = names.get(name);
    return found == null ? null : found.inode;
  }

  /** Returns the file of this name, if that is known and has an inode. */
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
    dropListing();
    listing = CachedListing.empty();
    count = 0;
  }

  public boolean isKnownEmpty() {
    return count == 0;
  }

  /** Forgets a name that stands for no file, unless the kernel has it. */
  public void forgetNegative(ByteString name) {
    Name negative = names.get(name);
    if (negative != null && negative.kernelUntil == 0) {
      forgetting(names.remove(name));
    }
  }

  public void changedElsewhere(ByteString name, long nowNanos) {
    busyUntil = nowNanos + BUSY_NANOS;
    invalidate(name);
  }

  /** Whether other nodes are changing the directory. */
  public boolean isBusy(long nowNanos) {
    return nowNanos < busyUntil;
  }

  /** Notes what the name stands for, which is no change. */
  Name bind(ByteString name, @Nullable Inode inode) {
    Name bound = names.computeIfAbsent(name, unused -> new Name());
    bound.inode = inode;
    bound.known = true;
    return bound;
  }

  /** The server has changed the name for this node. */
  public void changed(ByteString name) {
    count = -1;
    outdate(name);
    changed();
  }

  /** The node has changed the name itself, which gives the directory so many more. */
  public void changedInLog(ByteString name, int moreNames) {
    count += count < 0 ? 0 : moreNames;
    outdate(name);
    changed();
    changedInLogAt = clock;
  }

  public long changedInLogAt() {
    return changedInLogAt;
  }

  /** No page that has been asked for so far may be given to a program. */
  public void changed() {
    namesChangedAt = ++clock;
  }

  /** The name may stand for anything now. */
  public void invalidate(ByteString name) {
    changed(name);
    Name doubted = names.get(name);
    if (doubted != null) {
      doubted.known = false;
    }
  }

  public void invalidateAll() {
    names.values().forEach(name -> name.known = false);
    count = -1;
    changed();
    dropListing();
  }

  /** What pages that have been asked for so far say of this name no longer holds. */
  void outdate(ByteString name) {
    Name marked = hasPages() ? names.computeIfAbsent(name, unused -> new Name()) : names.get(name);
    if (marked != null) {
      marked.changedAt = ++clock;
    }
  }

  private boolean hasPages() {
    return listing != null || pagesOnTheirWay > 0;
  }

  /**
   * Returns whether the name has to stay, without a file, because the listing is wrong about it.
   */
  boolean evict(ByteString name, Inode inode) {
    Name bound = names.get(name);
    if (bound == null || bound.inode != inode) {
      return false;
    } else if (!contradictsListing(bound)) {
      names.remove(name);
      return false;
    }
    bound.inode = null;
    bound.known = false;
    bound.kernelUntil = 0;
    return true;
  }

  private boolean contradictsListing(Name name) {
    return hasPages() && name.changedAt > listedAt;
  }

  /**
   * Drops names that stand for no file and that the kernel has let go of. Returns how many remain.
   */
  int pruneNegative(long now) {
    int remaining = 0;
    for (Iterator<Name> all = names.values().iterator(); all.hasNext(); ) {
      Name name = all.next();
      if (name.inode != null
          && !name.inode.isEvicted()
          && (name.known || name.inode.coveredBy() != null)) {
        continue;
      }
      if (name.kernelUntil + LATE_REPLY_NANOS > now) {
        remaining++;
      } else {
        all.remove();
        forgetting(name);
      }
    }
    return remaining;
  }

  private void forgetting(Name name) {
    boolean neverListed =
        name.known
            && name.inode == null
            && pagesOnTheirWay == 0
            && listing != null
            && listing.isEmpty();
    if (contradictsListing(name) && !neverListed) {
      dropListing();
    }
  }

  /** Ticks at each change. A page that is asked for now is true as of this. */
  public long clock() {
    return clock;
  }

  /** A program that reads the directory now may be given pages that are as new as this. */
  public long namesChangedAt() {
    return namesChangedAt;
  }

  /** Counts a request for a page, or with -1 its end. */
  public void countPageOnItsWay(int change) {
    pagesOnTheirWay += change;
  }

  /** Whether what the server said of the name as of that time still holds. */
  public boolean stillHolds(ByteString name, long asOf) {
    Name marked = names.get(name);
    return asOf >= listedAt && (marked == null || marked.changedAt <= asOf);
  }

  /** Returns the memory that the page takes. {@code whenDropped} hears when all pages are gone. */
  long addPage(ListingPage page, Runnable whenDropped) {
    if (page.asOf() < listedAt) {
      return 0;
    } else if (listing == null || (page.cookie() == 0 && namesChangedAt > listedAt)) {
      whenListingDropped.run();
      listing = new CachedListing();
      listedAt = page.cookie() == 0 ? page.asOf() : listedAt;
    }
    whenListingDropped = whenDropped;
    return listing.add(page);
  }

  void dropListing() {
    listing = null;
    listedAt = ++clock;
    misses = 0;
    whenListingDropped.run();
    whenListingDropped = () -> {};
  }

  public boolean hasPage(long cookie) {
    return listing != null && listing.has(cookie, namesChangedAt);
  }

  /** Returns what follows {@code cookie} in a page that is no older than {@code since}. */
  public ListingPage.@Nullable Position after(long cookie, long since) {
    return listing == null ? null : listing.after(cookie, since);
  }

  /** Returns the name's place in the listing, even if that is out of date. */
  ListingPage.@Nullable Position listed(ByteString name) {
    return listing == null ? null : listing.find(name);
  }

  /** Whether a name that is not {@link #listed} does not exist. */
  boolean deniesUnlisted(ByteString name) {
    return listing != null && listing.isComplete() && stillHolds(name, listedAt);
  }

  /**
   * Counts a lookup that went to the server, and returns the count; zero if a page would not help.
   */
  public int missed() {
    return listing != null && listing.isComplete() ? 0 : ++misses;
  }

  /**
   * Counts names that go to a program, and returns how many have since the last {@link #lookedIn}.
   */
  public int countNamesRead(int names) {
    namesRead = IntMath.saturatedAdd(namesRead, names);
    return namesRead;
  }

  /** A program has looked a name up, or has begun a listing. */
  public void lookedIn() {
    namesRead = 0;
  }

  /** Where the listing goes on, after the pages that follow each other from its start. */
  public long listedUpTo() {
    return listing == null ? 0 : listing.listedUpTo();
  }
}
