/**
 * Serves clean blocks to nodes, and points them at a peer that is already fetching one. Internal to
 * the server.
 */
@NullMarked
package spacefs.server.blocks;

import org.jspecify.annotations.NullMarked;
