package spacefs.prefetch;

/** One-block lookahead at the fixed degree of the AAP paper: the three blocks after each read. */
final class Oba implements Prefetcher {
  private static final int DEGREE = 3;

  private final int blockBytes;

  Oba(int blockBytes) {
    this.blockBytes = blockBytes;
  }

  @Override
  public void onRead(long file, long fileBytes, long offset, int length, Sink sink) {
    long last = (offset + length - 1) / blockBytes;
    int count = (int) Math.min(DEGREE, (fileBytes - 1) / blockBytes - last);
    if (count > 0) {
      sink.fetch(last + 1, count, () -> {});
    }
  }
}
