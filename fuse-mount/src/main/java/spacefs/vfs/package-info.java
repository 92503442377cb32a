/**
 * The contract between the node's one filesystem and the kernel bindings that present it. It is
 * internal: its classes are public only for those packages.
 */
@NullMarked
package spacefs.vfs;

import org.jspecify.annotations.NullMarked;
