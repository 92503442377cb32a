/** The contract between the node's one filesystem and the kernel bindings that present it. */
@NullMarked
package spacefs.vfs;

import org.jspecify.annotations.NullMarked;
