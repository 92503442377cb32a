/** The experiments: one class for each paper, and the sweep over a user's trace. */
@NullMarked
package spacefs.sim.study;

import org.jspecify.annotations.NullMarked;
