/**
 * Serves reads, and gets the blocks that they need or will need from the disk tier, a peer or the
 * server. Internal to the pooled cache, apart from the recorder of accesses.
 */
@NullMarked
package spacefs.node.blocks.fetch;

import org.jspecify.annotations.NullMarked;
