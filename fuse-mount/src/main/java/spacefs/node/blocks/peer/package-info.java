/**
 * The connections to peers, and the digests, blocks and evicted originals that go over them.
 * Internal to the pooled cache.
 */
@NullMarked
package spacefs.node.blocks.peer;

import org.jspecify.annotations.NullMarked;
