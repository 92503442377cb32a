/**
 * The blocks that this node holds, in memory and on the disk tier, and those on their way here.
 * Internal to the pooled cache.
 */
@NullMarked
package spacefs.node.blocks.memory;

import org.jspecify.annotations.NullMarked;
