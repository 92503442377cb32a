/**
 * Keeps the nodes' caches true to the export: gives out a file's state with its tokens, and recalls
 * them after a direct change. Internal to the server.
 */
@NullMarked
package spacefs.server.coherence;

import org.jspecify.annotations.NullMarked;
