package spacefs.node.blocks;

import java.nio.ByteBuffer;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import spacefs.core.BlockKey;
import spacefs.core.FileId;
import spacefs.core.FileView;

/** What the filesystem needs from the pooled cache. It deals in clean, immutable blocks only. */
public interface BlockReader {
  /** How a call waits, so that a killed program or a soft time-out can end the wait. */
  interface Waiter {
    /** Returns the result, or throws the {@link FsException} that the future failed with. */
    <T> T await(CompletableFuture<T> future);
  }

  /** The files beside the one being read, for fetching small files in batches. */
  interface Siblings {
    FileId directory();

    /**
     * Gives the directory's regular files in listing order, from about so many names. May ask the
     * server.
     */
    void list(int maxNames, Consumer<List<FileView>> pages);
  }

  /**
   * Fills all of {@code into} with the file's bytes from {@code offset}; whatever lies past the end
   * of a block or of the file reads as zeros.
   *
   * @throws FsException {@code ESTALE} if the server no longer has a version that the view names,
   *     {@code ENOTCONN} if it cannot be reached; the caller then tries again
   */
  void read(
      FileView file, long offset, ByteBuffer into, @Nullable Siblings siblings, Waiter waiter);

  /** Offers a block that this node has just destaged, so that reading it back costs no fetch. */
  void offer(BlockKey key, ByteBuffer data);
}
