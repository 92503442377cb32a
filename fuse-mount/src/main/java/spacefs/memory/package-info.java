/** Memory straight from the kernel, which Java neither zeroes nor counts. */
@NullMarked
package spacefs.memory;

import org.jspecify.annotations.NullMarked;
