/**
 * Moves logged writes to the server, and deals with those that cannot go there. Internal to the
 * node.
 */
@NullMarked
package spacefs.node.writeback;

import org.jspecify.annotations.NullMarked;
