/** How servers and nodes talk: the protocol, mutual TLS, and the lines that carry blocks. */
@NullMarked
package spacefs.rpc;

import org.jspecify.annotations.NullMarked;
