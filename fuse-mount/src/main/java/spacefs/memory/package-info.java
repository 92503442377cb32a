/** Memory straight from the kernel, which Java neither zeroes nor counts. Internal to the node. */
@NullMarked
package spacefs.memory;

import org.jspecify.annotations.NullMarked;
