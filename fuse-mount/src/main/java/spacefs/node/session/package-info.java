/**
 * The node's session with one server: the connection, the lease and the calls that await an answer.
 * It knows nothing of files. Internal to the node.
 */
@NullMarked
package spacefs.node.session;

import org.jspecify.annotations.NullMarked;
