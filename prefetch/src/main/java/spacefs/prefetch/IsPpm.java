package spacefs.prefetch;

import org.jspecify.annotations.Nullable;

/**
 * Interval and size prediction by partial match (Cortes and Labarta). For each file it keeps a
 * graph from a read's distance and size to those of the read that last followed it, and walks that
 * graph ahead of the reader. With no match it falls back on {@link Oba}.
 */
final class IsPpm implements Prefetcher {
  private static final int MAX_FILES = 1024;
  private static final int MAX_STEPS_PER_FILE = 64;
  private static final int READS_AHEAD = 4;

  private record Step(long interval, int size) {}

  private static final class Graph {
    final Recent<Step, Step> followers = new Recent<>(MAX_STEPS_PER_FILE);
    @Nullable Step last;
    long lastOffset;
  }

  private final int blockBytes;
  private final Prefetcher fallback;
  private final Recent<Long, Graph> graphs = new Recent<>(MAX_FILES);

  IsPpm(int blockBytes) {
    this.blockBytes = blockBytes;
    fallback = new Oba(blockBytes);
  }

  @Override
  public void onRead(long file, long fileBytes, long offset, int length, Sink sink) {
    Graph graph = graphs.get(file);
    if (graph == null) {
      graph = new Graph();
      graphs.put(file, graph);
    }
    Step step = new Step(offset - graph.lastOffset, length);
    if (graph.last != null) {
      graph.followers.put(graph.last, step);
    }
    graph.last = step;
    graph.lastOffset = offset;

    Step next = graph.followers.get(step);
    if (next == null) {
      fallback.onRead(file, fileBytes, offset, length, sink);
    }
    long at = offset;
    for (int i = 0; i < READS_AHEAD && next != null; i++, next = graph.followers.get(next)) {
      at += next.interval;
      if (at < 0 || at >= fileBytes) {
        return;
      }
      long first = at / blockBytes;
      long last = (Math.min(fileBytes, at + next.size) - 1) / blockBytes;
      sink.fetch(first, (int) (last - first + 1), () -> {});
    }
  }
}
