/** The storage server: answers nodes' calls on the export, under their tokens and leases. */
@NullMarked
package spacefs.server;

import org.jspecify.annotations.NullMarked;
