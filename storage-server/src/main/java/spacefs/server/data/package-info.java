/** The calls and transfers that read, write and lock a file's contents. Internal to the server. */
@NullMarked
package spacefs.server.data;

import org.jspecify.annotations.NullMarked;
