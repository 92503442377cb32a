/** The pooled cache as one node uses it: its own tiers, then its peers, then the server. */
@NullMarked
package spacefs.node.blocks;

import org.jspecify.annotations.NullMarked;
