package spacefs.node.blocks.memory;

import org.jspecify.annotations.Nullable;
import spacefs.cache.Block;

/** A block in memory, with what is needed to say where the bytes that programs read came from. */
public final class Resident {
  public final Block block;

  /** How much of its first reading is left; that was counted as the server's or a peer's. */
  int countedBytes;

  /** Why it was fetched, until a program first reads it. */
  Fetch.@Nullable Purpose unreadSince;

  /** How many pins users and bundles have on it. */
  int pins;

  Resident(Block block) {
    this.block = block;
  }

  public boolean isPinned() {
    return pins > 0;
  }
}
