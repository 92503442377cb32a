/**
 * What the server asks of the node: recalls, and starting afresh on a new connection. Internal to
 * the node.
 */
@NullMarked
package spacefs.node.callback;

import org.jspecify.annotations.NullMarked;
