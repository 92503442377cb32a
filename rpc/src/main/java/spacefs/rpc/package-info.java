/**
 * How servers and nodes talk: the transports, the cluster's key, and the values in the protocol's
 * messages. The packages wire and tls stand on the data connection's interface alone, and fetch
 * uses wire.
 */
@NullMarked
package spacefs.rpc;

import org.jspecify.annotations.NullMarked;
