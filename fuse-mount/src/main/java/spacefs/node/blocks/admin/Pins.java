package spacefs.node.blocks.admin;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.HashMultimap;
import com.google.common.collect.Multimap;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.BitSet;
import java.util.Collection;
import java.util.HashMap;
import java.util.Map;
import java.util.function.Consumer;
import java.util.function.LongConsumer;
import spacefs.cache.Arena;
import spacefs.cache.Block;
import spacefs.core.FileId;
import spacefs.core.FileView;
import spacefs.node.blocks.memory.MemoryTier;

/**
 * The files that are held in memory, each as it was when it was pinned, and for how many holders. A
 * file's room is reserved from the first hold, before its blocks are loaded. Thread-safe.
 */
public final class Pins {
  /** One state of a file's contents. */
  record Version(long export, FileId file, long sizeBytes, long latest) {
    static Version of(FileView view) {
      return new Version(view.export(), view.file(), view.sizeBytes(), view.versions().latest());
    }

    long chargeBytes() {
      return Arena.chargeForFile(sizeBytes);
    }
  }

  private static final class Pinned {
    final FileView view;
    final BitSet loaded = new BitSet();
    int holders;

    Pinned(FileView view) {
      this.view = view;
    }
  }

  private final MemoryTier memory;
  private final Holdings holdings;

  @GuardedBy("this")
  private final Map<Version, Pinned> pinned = new HashMap<>();

  @GuardedBy("this")
  private long reservedBytes;

  public Pins(MemoryTier memory, Holdings holdings) {
    this.memory = memory;
    this.holdings = holdings;
  }

  synchronized long reservedBytes() {
    return reservedBytes;
  }

  synchronized boolean isHeld(Version version) {
    return pinned.containsKey(version);
  }

  synchronized int holders(Version version) {
    return requireNonNull(pinned.get(version)).holders;
  }

  /** A quick guess, from the file's two ends. */
  boolean seemsCached(FileView file) {
    return memory.find(file.key(0)) != null && memory.find(file.key(file.blockCount() - 1)) != null;
  }

  synchronized void hold(FileView file) {
    Version version = Version.of(file);
    if (pinned.computeIfAbsent(version, unused -> new Pinned(file)).holders++ == 0) {
      reservedBytes += version.chargeBytes();
    }
  }

  synchronized void release(FileView file) {
    Version version = Version.of(file);
    Pinned entry = requireNonNull(pinned.get(version));
    if (--entry.holders == 0) {
      pinned.remove(version);
      reservedBytes -= version.chargeBytes();
      entry.loaded.stream().forEach(index -> memory.unpin(entry.view.key(index)));
    }
  }

  /** Brings in the blocks of files that the caller holds, and pins each as it comes. */
  void load(Collection<FileView> files, LongConsumer progress) throws InterruptedException {
    Multimap<FileId, Version> versions = HashMultimap.create();
    files.forEach(file -> versions.put(file.file(), Version.of(file)));
    Consumer<Block> pinBlock =
        block -> versions.get(block.key().file()).forEach(version -> pin(version, block));
    Batches.load(files, progress, batch -> holdings.load(batch.keys(), pinBlock));
  }

  private synchronized void pin(Version version, Block block) {
    Pinned entry = pinned.get(version);
    int index = (int) block.key().index();
    if (entry != null && !entry.loaded.get(index) && entry.view.key(index).equals(block.key())) {
      entry.loaded.set(index);
      memory.keep(block, true);
    }
  }
}
