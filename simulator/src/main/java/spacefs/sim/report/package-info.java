/** The results of a simulation, and the forms in which they are written. */
@NullMarked
package spacefs.sim.report;

import org.jspecify.annotations.NullMarked;
