package spacefs.cache;

/** Blocks that a node can serve from below its memory. Its digests list them as replicas. */
public interface LowerTier {
  LowerTier NONE =
      new LowerTier() {
        @Override
        public boolean contains(long id) {
          return false;
        }

        @Override
        public long[] ids() {
          return new long[0];
        }
      };

  boolean contains(long id);

  long[] ids();
}
