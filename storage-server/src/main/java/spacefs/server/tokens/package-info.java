/**
 * Who may cache and lock what, and for how long. These are state machines with no threads, clocks
 * or I/O of their own; the server calls them under one lock. Internal to the server.
 */
@NullMarked
package spacefs.server.tokens;

import org.jspecify.annotations.NullMarked;
