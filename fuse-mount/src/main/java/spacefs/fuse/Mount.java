package spacefs.fuse;

import java.util.concurrent.CompletableFuture;

/** A filesystem that is mounted and being served. {@link Fusermount#unmount} ends it. */
public interface Mount {
  /** Completes once the kernel has let go of the filesystem, whoever unmounted it. */
  CompletableFuture<?> ended();
}
