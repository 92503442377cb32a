/**
 * The default binding, which speaks the kernel's FUSE protocol on {@code /dev/fuse} itself.
 * Opcodes, flags and structures go by their names in {@code <linux/fuse.h>}. Internal to the node
 * and the command.
 */
@NullMarked
package spacefs.fuse.kernel;

import org.jspecify.annotations.NullMarked;
