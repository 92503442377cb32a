/** Readers of text that editors and the kernel write. Internal to the other modules. */
@NullMarked
package spacefs.text;

import org.jspecify.annotations.NullMarked;
