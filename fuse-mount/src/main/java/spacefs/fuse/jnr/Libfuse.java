package spacefs.fuse.jnr;

import jnr.ffi.annotations.Delegate;
import ru.serce.jnrfuse.LibFuse;

/** libfuse 2 as jnr-fuse declares it, and what it leaves out. */
public interface Libfuse extends LibFuse {
  int fuse_interrupted();

  /**
   * Any member of {@code fuse_operations}. jnr-fuse's own callbacks turn paths into strings, which
   * loses bytes. On 64-bit Linux all five arguments come in registers, so one shape fits all.
   */
  interface Callback {
    @Delegate
    long call(long a, long b, long c, long d, long e);
  }
}
