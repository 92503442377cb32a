/** The commands that record a trace and simulate a cluster. */
@NullMarked
package spacefs.cli.simulate;

import org.jspecify.annotations.NullMarked;
