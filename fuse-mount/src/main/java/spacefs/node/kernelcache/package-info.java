/** What the kernel is told and may keep, and how that is taken back. Internal to the node. */
@NullMarked
package spacefs.node.kernelcache;

import org.jspecify.annotations.NullMarked;
