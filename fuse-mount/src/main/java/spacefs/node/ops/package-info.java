/** The filesystem's calls, a class for each family. Internal to the node. */
@NullMarked
package spacefs.node.ops;

import org.jspecify.annotations.NullMarked;
