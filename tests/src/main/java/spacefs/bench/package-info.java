/** The benchmark: the same checked workloads on spacefs and on its rivals, in one run. */
@NullMarked
package spacefs.bench;

import org.jspecify.annotations.NullMarked;
