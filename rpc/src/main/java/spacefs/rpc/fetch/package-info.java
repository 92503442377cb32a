/**
 * The two ends of a data connection: one asks for blocks, and the other answers. Internal to
 * spacefs.
 */
@NullMarked
package spacefs.rpc.fetch;

import org.jspecify.annotations.NullMarked;
