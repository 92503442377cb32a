/**
 * How commands talk to the daemons on their machine: one Unix socket a daemon, one call a
 * connection, a line of JSON a message.
 */
@NullMarked
package spacefs.cli.control;

import org.jspecify.annotations.NullMarked;
