/**
 * The pooled cache as one node uses it: its own tiers, then its peers, then the server. This
 * package has the reading interface, the settings and the wiring. Of the others, each may use only
 * those to its left: memory, peer, fetch, admin.
 */
@NullMarked
package spacefs.node.blocks;

import org.jspecify.annotations.NullMarked;
