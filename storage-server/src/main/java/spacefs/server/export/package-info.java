/**
 * The exported directory as files with identities and versions, and the server's memory of them.
 * Nothing here is thread-safe unless it says so; the server calls it under one lock. Internal to
 * the server.
 */
@NullMarked
package spacefs.server.export;

import org.jspecify.annotations.NullMarked;
