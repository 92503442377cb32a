/**
 * The socket handlers under the TLS transport, for gRPC's connections and for data connections.
 * Internal to spacefs.
 */
@NullMarked
package spacefs.rpc.tls;

import org.jspecify.annotations.NullMarked;
