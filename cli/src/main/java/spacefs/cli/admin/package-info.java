/** What daemons say about themselves and their cluster, and the commands that show it. */
@NullMarked
package spacefs.cli.admin;

import org.jspecify.annotations.NullMarked;
