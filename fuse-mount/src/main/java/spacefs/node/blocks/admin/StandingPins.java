package spacefs.node.blocks.admin;

import com.google.common.collect.HashMultimap;
import com.google.common.collect.HashMultiset;
import com.google.common.collect.Multiset;
import com.google.common.collect.SetMultimap;
import com.google.protobuf.ByteString;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.BiPredicate;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileId;
import spacefs.core.FileView;

/**
 * What users have pinned by hand. They are known by path, so that a file can be unpinned after it
 * has changed or gone. Not thread-safe.
 */
final class StandingPins {
  private record Claim(int uid, ByteString path) {
    boolean yieldsTo(int user) {
      return user == 0 || user == uid;
    }
  }

  private final Pins pins;
  private final Map<Claim, FileView> claims = new HashMap<>();
  private final Multiset<Pins.Version> versions = HashMultiset.create();

  StandingPins(Pins pins) {
    this.pins = pins;
  }

  /** Takes the place of this user's earlier pin of the path. An empty file needs none. */
  void put(int uid, ByteString path, FileView file) {
    if (file.sizeBytes() == 0) {
      remove(uid, path);
      return;
    }
    pins.hold(file);
    versions.add(Pins.Version.of(file));
    release(claims.put(new Claim(uid, path), file));
  }

  /** What this user has pinned at these paths, where nothing else holds it. */
  Map<ByteString, Pins.Version> pinnedAlone(int uid, Set<ByteString> paths) {
    Map<ByteString, Pins.Version> alone = new HashMap<>();
    for (ByteString path : paths) {
      FileView file = claims.get(new Claim(uid, path));
      if (file != null && pins.holders(Pins.Version.of(file)) == 1) {
        alone.put(path, Pins.Version.of(file));
      }
    }
    return alone;
  }

  void remove(int uid, ByteString path) {
    release(claims.remove(new Claim(uid, path)));
  }

  /** Removes this user's pins at or under the paths; for root, everyone's. Returns their files. */
  List<FileView> removeUnder(int uid, Set<ByteString> paths) {
    return removeIf((claim, file) -> claim.yieldsTo(uid) && isUnder(claim.path, paths));
  }

  /** The paths with none of this user's pins at or under them, if the user has any elsewhere. */
  Set<ByteString> withoutPins(int uid, Set<ByteString> paths) {
    Set<ByteString> bare = new HashSet<>(paths);
    boolean elsewhere = false;
    for (Claim claim : claims.keySet()) {
      if (claim.yieldsTo(uid)) {
        elsewhere |= !isUnder(claim.path, paths);
        ancestry(claim.path).forEach(bare::remove);
      }
    }
    return elsewhere ? bare : Set.of();
  }

  List<FileView> removeFiles(int uid, Collection<FileView> files) {
    SetMultimap<Long, FileId> byExport = HashMultimap.create();
    files.forEach(file -> byExport.put(file.export(), file.file()));
    return removeIf(
        (claim, file) -> claim.yieldsTo(uid) && byExport.containsEntry(file.export(), file.file()));
  }

  /** Removes this user's pins under the roots, but for those at the {@code present} paths. */
  void removeGone(int uid, Set<ByteString> roots, Set<ByteString> present) {
    removeIf(
        (claim, file) ->
            claim.uid == uid && !present.contains(claim.path) && isUnder(claim.path, roots));
  }

  private List<FileView> removeIf(BiPredicate<Claim, FileView> which) {
    List<FileView> removed = new ArrayList<>();
    claims
        .entrySet()
        .removeIf(pin -> which.test(pin.getKey(), pin.getValue()) && removed.add(pin.getValue()));
    removed.forEach(this::release);
    return removed;
  }

  boolean contains(Pins.Version version) {
    return versions.contains(version);
  }

  long bytes() {
    return versions.elementSet().stream().mapToLong(Pins.Version::chargeBytes).sum();
  }

  private static boolean isUnder(ByteString path, Set<ByteString> roots) {
    return ancestry(path).anyMatch(roots::contains);
  }

  /** The path, and each directory above it. */
  private static Stream<ByteString> ancestry(ByteString path) {
    return IntStream.rangeClosed(0, path.size())
        .filter(end -> end == 0 || end == path.size() || path.byteAt(end) == '/')
        .mapToObj(end -> path.substring(0, end));
  }

  private void release(@Nullable FileView file) {
    if (file != null) {
      versions.remove(Pins.Version.of(file));
      pins.release(file);
    }
  }
}
