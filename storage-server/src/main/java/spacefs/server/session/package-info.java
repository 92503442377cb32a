/**
 * The nodes' sessions, connections and calls, and the event loop whose lock guards them. Internal
 * to the server.
 */
@NullMarked
package spacefs.server.session;

import org.jspecify.annotations.NullMarked;
