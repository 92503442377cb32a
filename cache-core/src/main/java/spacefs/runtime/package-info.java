/**
 * Clocks and threads for nodes and servers. It is internal: its classes are public only for them.
 */
@NullMarked
package spacefs.runtime;

import org.jspecify.annotations.NullMarked;
