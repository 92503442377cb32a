/** Real servers, nodes and networks on one machine, for tests and benchmarks. */
@NullMarked
package spacefs.cluster;

import org.jspecify.annotations.NullMarked;
