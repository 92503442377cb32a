package spacefs.node.ops;

import java.nio.ByteBuffer;
import java.util.Arrays;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileView;
import spacefs.core.FsException;
import spacefs.node.coherence.Tokens;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.HeldTokens;
import spacefs.node.inode.Inode;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.TokenMode;

/**
 * Logs the pages that the kernel writes back from shared mappings. If the file may have changed
 * under a page, only the bytes that differ from the page as it was given are taken from it, so that
 * nodes which store to different bytes of one page all keep theirs.
 */
final class MappedStores {
  private final NodeLock lock;
  private final FileTables files;
  private final KernelCaches kernel;
  private final Tokens tokens;
  private final Reads reads;
  private final Writes writes;
  private final Syncs syncs;

  MappedStores(
      Session session,
      FileTables files,
      KernelCaches kernel,
      Tokens tokens,
      Reads reads,
      Writes writes,
      Syncs syncs) {
    lock = session.lock();
    this.files = files;
    this.kernel = kernel;
    this.tokens = tokens;
    this.reads = reads;
    this.writes = writes;
    this.syncs = syncs;
  }

  void writeBack(Wait wait, Inode inode, long handle, long offset, ByteBuffer pages) {
    writes.prepareToLog(wait, inode);
    int length = pages.remaining();
    long changes;
    boolean stale;
    FileView view;
    synchronized (lock) {
      changes = kernel.twins().begin(inode);
      stale = inode.kernel().isDroppingPages();
      view = inode.kernel().viewOfStalePages();
    }
    byte[] given = new byte[length];
    if (kernel.twins().covers(inode, offset, length)) {
      stale = kernel.twins().copy(inode, offset, given);
    } else {
      // Pages whose twins are gone are as the file was while the node had their token.
      readGiven(wait, inode, view, offset, given);
      stale |= kernel.twins().copy(inode, offset, given);
    }
    HeldTokens.Pin pin =
        tokens.with(
            wait,
            inode,
            TokenMode.TOKEN_WRITE,
            () -> Wire.blocksOf(offset, length),
            blocks -> {
              files.handles().check(handle);
              return tokens.pin(inode, blocks);
            });
    try {
      stale =
          stale
              || writes.log(
                      inode, offset, pages, pin, at -> kernel.twins().isUnchanged(inode, changes))
                  < 0;
      if (stale) {
        logDifference(wait, inode, offset, given, pages, pin);
      }
    } finally {
      tokens.unpin(inode, pin);
    }
    kernel.twins().put(inode, offset, pages, stale ? -1 : changes);
    syncs.save(inode); // No close may follow.
  }

  private void readGiven(
      Wait wait, Inode inode, @Nullable FileView view, long offset, byte[] into) {
    if (!reads.readAsOf(wait, inode, view, offset, ByteBuffer.wrap(into))) {
      throw new FsException(Errno.EIO, "a mapped page cannot be merged with another node's writes");
    }
  }

  private void logDifference(
      Wait wait, Inode inode, long offset, byte[] given, ByteBuffer pages, HeldTokens.Pin pin) {
    byte[] stored = new byte[given.length];
    pages.get(pages.position(), stored);
    int first = Arrays.mismatch(given, stored);
    if (first < 0) {
      return;
    }
    long changes = kernel.twins().begin(inode);
    byte[] merged = new byte[given.length];
    boolean read = reads.readAsOf(wait, inode, null, offset, ByteBuffer.wrap(merged));
    int end = first;
    for (int at = first; at < stored.length; at++) {
      if (stored[at] != given[at]) {
        merged[at] = stored[at];
        end = at + 1;
      }
    }
    // One write is cheaper than one for each run, but it must not bring back bytes from before
    // another.
    ByteBuffer span = ByteBuffer.wrap(merged, first, end - first);
    if (!read
        || writes.log(
                inode, offset + first, span, pin, at -> kernel.twins().isUnchanged(inode, changes))
            < 0) {
      logRuns(inode, offset, given, stored, pin);
    }
  }

  private void logRuns(Inode inode, long offset, byte[] given, byte[] stored, HeldTokens.Pin pin) {
    for (int start = 0, at = 0; at <= stored.length; at++) {
      if (at == stored.length || stored[at] == given[at]) {
        if (at > start) {
          writes.log(
              inode,
              offset + start,
              ByteBuffer.wrap(stored, start, at - start),
              pin,
              place -> true);
        }
        start = at + 1;
      }
    }
  }
}
