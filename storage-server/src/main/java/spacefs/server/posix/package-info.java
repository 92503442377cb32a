/** The Linux calls that {@code java.nio.file} lacks or that mangle names, through libc. */
@NullMarked
package spacefs.server.posix;

import org.jspecify.annotations.NullMarked;
