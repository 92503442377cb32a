/** The calls on names and attributes. Internal to the server. */
@NullMarked
package spacefs.server.namespace;

import org.jspecify.annotations.NullMarked;
