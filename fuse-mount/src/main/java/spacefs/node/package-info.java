/** Starts a node, and wires together the packages below this one for each of its exports. */
@NullMarked
package spacefs.node;

import org.jspecify.annotations.NullMarked;
