/**
 * The node's filesystem: what it has cached, the tokens that make that safe, and its logged writes.
 *
 * <p>One lock, {@link spacefs.node.NodeState}, guards all metadata. It is never held while waiting
 * for the server, the kernel or a disk, and never while file contents are copied.
 */
@NullMarked
package spacefs.node;

import org.jspecify.annotations.NullMarked;
