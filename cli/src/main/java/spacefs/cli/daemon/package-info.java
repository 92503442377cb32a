/**
 * Runs a command as a daemon: starts it in the background, says when it is ready, and stops it on a
 * signal. Internal to the command line.
 */
@NullMarked
package spacefs.cli.daemon;

import org.jspecify.annotations.NullMarked;
