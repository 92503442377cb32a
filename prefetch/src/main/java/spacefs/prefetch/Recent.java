package spacefs.prefetch;

import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** A map that forgets its least recently used entry when it is full. */
final class Recent<K, V> {
  private final Map<K, V> entries = new LinkedHashMap<>(16, 0.75f, true);
  private final int limit;

  Recent(int limit) {
    this.limit = limit;
  }

  @Nullable V get(K key) {
    return entries.get(key);
  }

  /** Returns the value that was forgotten to make room, if one was. */
  @Nullable V put(K key, V value) {
    entries.put(key, value);
    return entries.size() > limit ? removeEldest() : null;
  }

  @Nullable V remove(K key) {
    return entries.remove(key);
  }

  V removeEldest() {
    Iterator<V> values = entries.values().iterator();
    V eldest = values.next();
    values.remove();
    return eldest;
  }
}
