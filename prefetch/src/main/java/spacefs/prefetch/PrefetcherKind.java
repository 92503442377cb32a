package spacefs.prefetch;

/** The prefetchers that a mount can run. */
public enum PrefetcherKind {
  AAP,
  OBA,
  IS_PPM,
  NONE;

  public Prefetcher create(int blockBytes) {
    return switch (this) {
      case AAP -> new Aap(blockBytes);
      case OBA -> new Oba(blockBytes);
      case IS_PPM -> new IsPpm(blockBytes);
      case NONE -> (file, fileBytes, offset, length, sink) -> {};
    };
  }
}
