/**
 * Gets the tokens that let the node use what it knows, and applies the server's grants. Internal to
 * the node.
 */
@NullMarked
package spacefs.node.coherence;

import org.jspecify.annotations.NullMarked;
