package spacefs.prefetch;

import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * Adaptive asynchronous prefetching (Mhatre et al., after Gill and Bathen's AMP). This class sorts
 * reads into streams, of which a file may have many; each {@link AapStream} adapts by itself.
 */
final class Aap implements Prefetcher {
  private static final int MAX_STREAMS = 2048;

  private record Place(long file, long offset) implements Comparable<Place> {
    @Override
    public int compareTo(Place other) {
      return file != other.file
          ? Long.compare(file, other.file)
          : Long.compare(offset, other.offset);
    }
  }

  /** A stream, and the place under which it is filed. */
  private static final class Tracked {
    final AapStream stream;
    Place place;

    Tracked(AapStream stream, Place place) {
      this.stream = stream;
      this.place = place;
    }
  }

  private final int blockBytes;
  private final NavigableMap<Place, Tracked> byEnd = new TreeMap<>();

  /** The files whose end was read on its own, as a Parquet or zip file's footer is. */
  private final Recent<Long, Long> withFooters = new Recent<>(MAX_STREAMS);

  private final Recent<Tracked, Tracked> recent = new Recent<>(MAX_STREAMS);

  Aap(int blockBytes) {
    this.blockBytes = blockBytes;
  }

  @Override
  public void onRead(long file, long fileBytes, long offset, int length, Sink sink) {
    Place place = new Place(file, offset);
    Tracked behind = matching(byEnd.floorEntry(place), place, length);
    Tracked ahead = matching(byEnd.higherEntry(place), place, length);
    Tracked tracked =
        behind == null || (ahead != null && distance(ahead, offset) < distance(behind, offset))
            ? ahead
            : behind;
    if (tracked == null) {
      if (offset + length >= fileBytes && offset > length) {
        withFooters.put(file, file);
      }
      tracked =
          new Tracked(new AapStream(blockBytes, offset, withFooters.get(file) != null), place);
    }
    if (behind != null && ahead != null && behind.stream.interleaves(ahead.stream)) {
      ahead.stream.absorb(behind.stream);
      byEnd.remove(behind.place);
      tracked = ahead;
    }
    byEnd.remove(tracked.place, tracked);
    tracked.stream.onRead(fileBytes, offset, length, sink);
    if (tracked.stream.end() >= fileBytes) {
      return; // What comes now is another pass, which starts afresh.
    }
    tracked.place = new Place(file, tracked.stream.end());
    byEnd.put(tracked.place, tracked);
    Tracked forgotten = recent.put(tracked, tracked);
    if (forgotten != null) {
      byEnd.remove(forgotten.place, forgotten);
    }
  }

  private static @Nullable Tracked matching(
      Map.@Nullable Entry<Place, Tracked> entry, Place place, int length) {
    return entry != null
            && entry.getKey().file == place.file
            && entry.getValue().stream.covers(place.offset, length)
        ? entry.getValue()
        : null;
  }

  private static long distance(Tracked tracked, long offset) {
    return Math.abs(tracked.stream.end() - offset);
  }
}
