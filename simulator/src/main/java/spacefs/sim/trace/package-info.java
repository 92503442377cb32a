/** Sequences of reads: recorded, typed or generated. */
@NullMarked
package spacefs.sim.trace;

import org.jspecify.annotations.NullMarked;
