/**
 * The storage server: starts it, and wires its parts together. A package may use only those to its
 * left: posix, then export and tokens, session, coherence, namespace and data, dispatch. The
 * package blocks stands alone.
 */
@NullMarked
package spacefs.server;

import org.jspecify.annotations.NullMarked;
