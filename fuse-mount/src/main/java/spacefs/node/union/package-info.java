/** Several exports under one root. Internal to the node. */
@NullMarked
package spacefs.node.union;

import org.jspecify.annotations.NullMarked;
