/**
 * A seeded model of a cluster: links, a disk, and the caching schemes that run on them. The mount's
 * schemes are the mount's own classes. Nothing here does I/O or reads a clock.
 */
@NullMarked
package spacefs.sim;

import org.jspecify.annotations.NullMarked;
