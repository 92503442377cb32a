/** The C library, where Java has no equivalent. Internal to the node and the command. */
@NullMarked
package spacefs.libc;

import org.jspecify.annotations.NullMarked;
