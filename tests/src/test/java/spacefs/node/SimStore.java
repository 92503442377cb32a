package spacefs.node;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Random;
import java.util.TreeMap;
import java.util.function.Consumer;
import spacefs.core.Store;

/** A store in memory that loses a tail of its unsynced writes in a power cut. */
final class SimStore implements Store {
  private NavigableMap<byte[], byte[]> values = new TreeMap<>(Arrays::compareUnsigned);
  private NavigableMap<byte[], byte[]> synced = new TreeMap<>(values);
  private final List<Consumer<Map<byte[], byte[]>>> unsynced = new ArrayList<>();

  private Runnable beforeEachUse = () -> {};

  void beforeEachUse(Runnable check) {
    beforeEachUse = check;
  }

  /** What is left when the process dies. Nothing that it does from now on reaches that. */
  SimStore survivor() {
    SimStore left = new SimStore();
    left.values = new TreeMap<>(values);
    left.synced = new TreeMap<>(synced);
    left.unsynced.addAll(unsynced);
    return left;
  }

  void powerCut(Random random) {
    unsynced.subList(0, random.nextInt(unsynced.size() + 1)).forEach(write -> write.accept(synced));
    unsynced.clear();
    values = new TreeMap<>(synced);
  }

  @Override
  public byte[] get(byte[] key) {
    beforeEachUse.run();
    return values.get(key);
  }

  @Override
  public void write(Consumer<Batch> changes) {
    beforeEachUse.run();
    List<Consumer<Map<byte[], byte[]>>> steps = new ArrayList<>();
    changes.accept(
        new Batch() {
          @Override
          public void put(byte[] key, ByteBuffer value) {
            byte[] bytes = new byte[value.remaining()];
            value.duplicate().get(bytes);
            steps.add(map -> map.put(key, bytes));
          }

          @Override
          public void delete(byte[] key) {
            steps.add(map -> map.remove(key));
          }
        });
    steps.forEach(step -> step.accept(values));
    unsynced.add(map -> steps.forEach(step -> step.accept(map)));
  }

  @Override
  public void scanKeys(byte prefix, Consumer<byte[]> visitor) {
    values.keySet().stream().filter(key -> key[0] == prefix).forEach(visitor);
  }

  @Override
  public void sync() {
    beforeEachUse.run();
    synced = new TreeMap<>(values);
    unsynced.clear();
  }

  @Override
  public void reclaimSpace() {}

  @Override
  public void close() {}
}
