package spacefs.node.coherence;

import com.codahale.metrics.Counter;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import com.google.protobuf.ByteString;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileId;
import spacefs.node.inode.Directory;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.inode.ListingPage;
import spacefs.node.inode.ListingPage.Position;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.rpc.PackedListing;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.ListedName;
import spacefs.rpc.proto.Listing;

/** Gets the pages of directories' listings, from memory wherever a token allows. */
public final class Listings {
  private record Key(Inode directory, long cookie) {}

  private record Fetch(long asOf, CompletableFuture<ListingPage> page) {}

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final Counter pages;

  @GuardedBy("lock")
  private final Map<Key, Fetch> fetches = new HashMap<>();

  public Listings(Session session, FileTables files) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    pages = session.metrics().counter("names.pages");
  }

  /** Returns the names after {@code cookie} as far as their page goes, or null at the end. */
  public @Nullable Position after(Wait wait, Inode inode, long cookie) {
    for (long from = cookie; ; ) {
      Position found = find(wait, inode, from);
      if (found == null || found.index() < found.page().names().size()) {
        return found;
      } else if (found.page().last()) {
        return null;
      }
      from = found.page().next();
      wait.check();
    }
  }

  private @Nullable Position find(Wait wait, Inode inode, long cookie) {
    CompletableFuture<ListingPage> fetched;
    synchronized (lock) {
      if (inode.isUnlinked()) {
        return null;
      }
      Directory directory = inode.directory();
      if (!session.isTrusted()) {
        directory.changed();
      }
      Position cached = directory.after(cookie, directory.namesChangedAt());
      if (cached != null) {
        files.listed().used(directory);
        return cached;
      }
      fetched = fetch(inode, cookie);
    }
    ListingPage page = wait.await(fetched);
    synchronized (lock) {
      inode.directory().after(cookie, page.asOf()); // So that the next call finds its place.
    }
    return new Position(page, 0);
  }

  /**
   * Asks for a page unless the node has it, or has too many on their way. The caller holds the
   * lock.
   */
  @SuppressWarnings("FutureReturnValueIgnored")
  boolean prefetch(Inode inode, long cookie, int maxOnTheirWay) {
    synchronized (lock) {
      boolean starts =
          fetches.size() < maxOnTheirWay
              && !inode.isEvicted()
              && !inode.isUnlinked()
              && !inode.directory().hasPage(cookie)
              && !inode.directory().isBusy(session.nanos())
              && session.link().isConnected();
      if (starts) {
        fetch(inode, cookie);
      }
      return starts;
    }
  }

  @SuppressWarnings("FutureReturnValueIgnored")
  @GuardedBy("lock")
  private CompletableFuture<ListingPage> fetch(Inode inode, long cookie) {
    Directory directory = inode.directory();
    Key key = new Key(inode, cookie);
    Fetch earlier = fetches.get(key);
    if (earlier != null && earlier.asOf() >= directory.namesChangedAt()) {
      return earlier.page();
    }
    pages.inc();
    long asOf = directory.clock();
    files.inodes().hold(inode);
    directory.countPageOnItsWay(1);
    Fetch fetch =
        new Fetch(
            asOf,
            session
                .rpcs()
                .start(
                    Requests.about(inode).setList(cookie),
                    reply -> {},
                    reply -> apply(inode, cookie, asOf, reply.getListing()))
                .result());
    fetches.put(key, fetch);
    fetch.page().whenComplete((page, failure) -> ended(key, fetch));
    return fetch.page();
  }

  private void ended(Key key, Fetch fetch) {
    synchronized (lock) {
      fetches.remove(key, fetch);
      key.directory().directory().countPageOnItsWay(-1);
      files.inodes().unhold(key.directory());
    }
  }

  private ListingPage apply(Inode parent, long cookie, long asOf, Listing listing) {
    ListingPage page =
        new ListingPage(
            new PackedListing(
                session.speaks(Wire.DIRECTORY_PROTOCOL) ? listing.getPacked() : pack(listing)),
            cookie,
            listing.getNext(),
            listing.getLast(),
            asOf,
            listing.getStamp(),
            listing.getReadOnly(),
            session.nanos());
    for (ListedName listed : listing.getNamesList()) {
      Inode inode = listed.hasGrant() ? files.inodes().apply(listed.getGrant()) : null;
      if (inode != null && parent.directory().stillHolds(listed.getName(), asOf)) {
        parent.bind(listed.getName(), inode);
      }
    }
    files.listed().add(parent.directory(), page);
    return page;
  }

  /** An older server lists each name as a message, and gives each file tokens of its own. */
  private static ByteString pack(Listing listing) {
    PackedListing.Builder packed = new PackedListing.Builder();
    for (ListedName listed : listing.getNamesList()) {
      FileId id =
          new FileId(listed.getInode(), listed.getGrant().getState().getFile().getGeneration());
      packed.add(listed.getName(), listed.getNext(), id, listed.getType(), null);
    }
    return packed.build();
  }
}
