/**
 * The portable binding, over jnr-fuse and libfuse 2. That API goes by path and cannot invalidate
 * the kernel's caches, so the kernel keeps no names or attributes, and pages only until the next
 * open. Internal to the node and the command.
 */
@NullMarked
package spacefs.fuse.jnr;

import org.jspecify.annotations.NullMarked;
