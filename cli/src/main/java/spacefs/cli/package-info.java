/** The {@code spacefs} command and the daemons that it starts. */
@NullMarked
package spacefs.cli;

import org.jspecify.annotations.NullMarked;
