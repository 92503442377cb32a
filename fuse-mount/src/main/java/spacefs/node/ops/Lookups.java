package spacefs.node.ops;

import com.google.protobuf.ByteString;
import org.jspecify.annotations.Nullable;
import spacefs.node.coherence.AttributeTokens;
import spacefs.node.coherence.ListingPrefetcher;
import spacefs.node.coherence.Listings;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.inode.ListingPage;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.kernelcache.KernelReplies;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.rpc.PackedListing;
import spacefs.rpc.proto.Grant;
import spacefs.runtime.Scheduler;
import spacefs.vfs.DirectorySink;
import spacefs.vfs.Entry;
import spacefs.vfs.Names;
import spacefs.vfs.Stat;

/** Answers lookups, listings and {@code getattr}, from memory wherever a token allows. */
final class Lookups {

  /**
   * A program that reads so many names and looks none up wants only names. Tree walkers read this
   * many at a time.
   */
  private static final int MAX_UNASKED_ENTRIES = 100_000;

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final KernelCaches kernel;
  private final AttributeTokens attributeTokens;
  private final Listings listings;
  private final ListingPrefetcher prefetcher;

  Lookups(
      Session session,
      FileTables files,
      KernelCaches kernel,
      AttributeTokens attributeTokens,
      Listings listings,
      ListingPrefetcher prefetcher) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    this.kernel = kernel;
    this.attributeTokens = attributeTokens;
    this.listings = listings;
    this.prefetcher = prefetcher;
  }

  Entry lookup(Wait wait, Inode parent, ByteString name) {
    Names.checked(name);
    synchronized (lock) {
      parent.directory().lookedIn();
    }
    return attributeTokens
        .find(
            wait,
            parent,
            name,
            (inode, grant) ->
                inode == null
                    ? new KernelReplies.Gated<>(
                        kernel.replies().missing(parent, name), Scheduler.DONE)
                    : new KernelReplies.Gated<>(
                        kernel
                            .replies()
                            .entry(parent, name, inode, kernel.replies().cacheable(inode, grant)),
                        inode.kernel().pagesDropped()))
        .await(session.scheduler());
  }

  Stat getattr(Wait wait, Inode inode) {
    kernel.names().awaitOpen(wait, inode);
    return attributeTokens
        .with(
            wait,
            inode,
            grant -> {
              inode.kernel().forgotAcls(); // The kernel forgets ACLs before it asks.
              return new KernelReplies.Gated<>(
                  kernel.replies().cacheable(inode, grant), inode.kernel().pagesDropped());
            })
        .await(session.scheduler());
  }

  void readdir(Wait wait, Inode inode, long cookie, DirectorySink sink) {
    ListingPage.Position start = listings.after(wait, inode, cookie);
    if (start == null) {
      return;
    }
    ListingPage page = start.page();
    PackedListing names = page.names();
    synchronized (lock) {
      if (cookie == 0) {
        inode.directory().lookedIn();
      }
      if (start.index() == 0) {
        prefetcher.reading(inode, page);
      }
      int namesRead = inode.directory().countNamesRead(start.index() == 0 ? names.size() : 0);
      boolean withEntries =
          namesRead <= MAX_UNASKED_ENTRIES + names.size()
              && sink.wantsEntries()
              && session.isTrusted()
              && !files.inodes().isCrowded();
      for (int index = start.index(); index < names.size(); index++) {
        ByteString name = names.name(index);
        if (!sink.hasRoomFor(name)) {
          break;
        }
        sink.add(
            name,
            names.id(index).inode(),
            names.type(index),
            names.next(index),
            withEntries && !Names.isDot(name) ? entryAtHand(inode, page, index, name) : null);
      }
      files.inodes().trim(kernel.names());
    }
  }

  private @Nullable Entry entryAtHand(Inode parent, ListingPage page, int index, ByteString name) {
    Inode inode = files.listed().at(parent, page, index, name);
    if (inode == null || inode.kernel().isDroppingPages()) {
      return null;
    }
    return kernel
        .replies()
        .entry(parent, name, inode, kernel.replies().cacheable(inode, Grant.getDefaultInstance()));
  }
}
