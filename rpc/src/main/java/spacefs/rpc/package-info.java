/** How servers and nodes talk: the protocol, mutual TLS, and marshalling for bulk data. */
@NullMarked
package spacefs.rpc;

import org.jspecify.annotations.NullMarked;
