package spacefs.server.blocks;

import java.nio.ByteBuffer;
import spacefs.core.BlockKey;

/** The export's contents, by block. */
public interface BlockSource {
  /**
   * Reads the block into {@code into}, a direct buffer with room for a whole one, and advances its
   * position by the block's length.
   *
   * @throws FsException {@code ESTALE} if the file is gone or the block has another version now
   */
  void read(BlockKey key, ByteBuffer into);
}
