/**
 * Takes the nodes' messages from gRPC, and passes each to the code that handles it. Internal to the
 * server.
 */
@NullMarked
package spacefs.server.dispatch;

import org.jspecify.annotations.NullMarked;
