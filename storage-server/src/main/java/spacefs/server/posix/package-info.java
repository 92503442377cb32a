/**
 * The Linux calls that {@code java.nio.file} lacks or that mangle names, through libc. Internal to
 * the server.
 */
@NullMarked
package spacefs.server.posix;

import org.jspecify.annotations.NullMarked;
