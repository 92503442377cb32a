/** The bytes of block requests and of the frames that answer them. Internal to spacefs. */
@NullMarked
package spacefs.rpc.wire;

import org.jspecify.annotations.NullMarked;
