/**
 * Decides what to fetch before it is read, and which jobs' files to cache first. Nothing here does
 * I/O, reads a clock or is thread-safe.
 */
@NullMarked
package spacefs.prefetch;

import org.jspecify.annotations.NullMarked;
