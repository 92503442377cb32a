package spacefs.server.export;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.Sets;
import com.google.common.hash.Hashing;
import com.google.protobuf.ByteString;
import com.google.protobuf.InvalidProtocolBufferException;
import com.google.protobuf.Message;
import com.google.protobuf.Parser;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.SecureRandom;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Supplier;
import java.util.random.RandomGenerator;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.core.RocksStore;
import spacefs.core.Store;
import spacefs.core.UserError;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.StoredCall;
import spacefs.rpc.proto.StoredChanges;
import spacefs.rpc.proto.StoredFile;
import spacefs.rpc.proto.StoredMounts;
import spacefs.rpc.proto.StoredRoot;
import spacefs.rpc.proto.StoredServer;
import spacefs.rpc.proto.StoredSession;

/**
 * What the server remembers across restarts, in RocksDB outside the export.
 *
 * <p>The epoch has to be written. So do the sessions, or else a {@link StaleSessionsFlag}.
 * Everything else is checked before it is believed or fails safe when lost, so a full state disk
 * costs a warning and not the service: it may be the export's own disk, and then deleting files
 * must still work.
 *
 * <p>After damage, any record may be an older one. The server then trusts neither sessions nor
 * versions.
 */
public final class ServerState implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(ServerState.class);

  /**
   * The state moves to the second version when a node first reserves ids, and may then hold
   * aliases.
   */
  private static final List<String> FORMATS =
      List.of("spacefs server state 1", "spacefs server state 2");

  private static final int EPOCH_SHIFT = 40;
  private static final byte[] SERVER_KEY = {'e'};
  private static final byte[] MOUNTS_KEY = {'m'};
  private static final byte[] ROOT_KEY = {'r'};
  private static final byte FILE = 'f';
  private static final byte SESSION = 's';
  private static final byte CALL = 'c';
  private static final byte CHANGES = 'n';

  private static final int MAX_UNWRITTEN = 200_000;
  private static final long RETRY_NANOS = TimeUnit.SECONDS.toNanos(1);

  /** After damage, the stored epoch may be behind by the starts whose records were lost. */
  private static final int EPOCHS_SKIPPED = 16;

  /**
   * Reserved inode numbers have this bit. {@link Volumes} sets the next above the count instead.
   */
  private static final long RESERVED = 1L << 52;

  private static final int COUNT_BITS = 44;

  /** How many reserved inode numbers one synced write makes room for. */
  private static final long RESERVED_AHEAD = 1L << 22;

  private final Store store;
  private final StaleSessionsFlag staleSessions;
  private final boolean damaged;
  private boolean mayHaveUnknownSessions;
  private volatile StoredServer server;
  private long reservedInodes;
  private final Set<Set<FileId>> recordWatchers = Sets.newIdentityHashSet();

  /** A record that has changed many times since the last commit is put together only once. */
  private Map<ByteString, Supplier<@Nullable Message>> unwritten = new HashMap<>();

  private final boolean followsCrash;
  private final AtomicBoolean unsynced = new AtomicBoolean();
  private long counter;
  private boolean reservesIds;
  private long failedAtNanos;
  private volatile @Nullable String failure;

  public ServerState(Path stateDir) {
    this(stateDir, RocksStore.open(stateDir, "server", FORMATS, 8 << 20), new SecureRandom());
  }

  public ServerState(Path stateDir, Store store, RandomGenerator random) {
    this.store = store;
    try {
      StoredServer last = get(SERVER_KEY, StoredServer.parser());
      StoredServer.Builder next =
          last == null ? StoredServer.newBuilder().setSeed(random.nextLong()) : last.toBuilder();
      damaged = !store.damage().isEmpty();
      staleSessions = new StaleSessionsFlag(stateDir.resolve("server"));
      if (damaged) {
        staleSessions.set(true);
        next.setEpoch(next.getEpoch() + EPOCHS_SKIPPED);
        next.setReservedInodes(next.getReservedInodes() + EPOCHS_SKIPPED * RESERVED_AHEAD);
      }
      mayHaveUnknownSessions = staleSessions.isRaised();
      counter = (next.getEpoch() + 1) << EPOCH_SHIFT;
      followsCrash = damaged || !next.getBoot().isEmpty();
      String boot = bootId();
      if (damaged || (followsCrash && !next.getBoot().equals(boot))) {
        next.setOldestTrustedVersion(counter);
      }
      reservedInodes = next.getReservedInodes();
      next.setReservedInodes(reservedInodes + RESERVED_AHEAD);
      server = next.setEpoch(next.getEpoch() + 1).setBoot(boot).build();
      store.put(SERVER_KEY, server.toByteArray());
      store.sync();
      store.forgetDamage();
    } catch (FsException e) {
      store.close();
      throw new UserError(
          "Cannot write to "
              + stateDir
              + " ("
              + e.getMessage()
              + "); make room there, or choose another --state-dir.",
          e);
    }
  }

  private static String bootId() {
    try {
      return Files.readString(Path.of("/proc/sys/kernel/random/boot_id")).strip();
    } catch (IOException e) {
      return UUID.randomUUID().toString();
    }
  }

  /** An export is one directory under one state directory. Never zero. */
  long exportId(FileId root) {
    return Hashing.farmHashFingerprint64()
            .newHasher()
            .putLong(server.getSeed())
            .putLong(root.inode())
            .putLong(root.generation())
            .hash()
            .asLong()
        | 1;
  }

  /** Returns a number above all that this export has ever used. */
  public long nextNumber() {
    return ++counter;
  }

  /** Returns the first of {@link Wire#RESERVED_IDS} ids that no file has or has had. */
  public FileId reserveIds() {
    reservesIds = true;
    if (reservedInodes + Wire.RESERVED_IDS > server.getReservedInodes()) {
      server = server.toBuilder().setReservedInodes(reservedInodes + RESERVED_AHEAD).build();
      set(SERVER_KEY, server);
      commit(true);
    }
    long first = reservedInodes % (1L << COUNT_BITS);
    reservedInodes += Wire.RESERVED_IDS;
    return new FileId(RESERVED | first, nextNumber());
  }

  public static boolean isReserved(FileId id) {
    return id.inode() >>> COUNT_BITS == RESERVED >>> COUNT_BITS;
  }

  /** Whether a server that did not stop cleanly may have made the file with this reserved id. */
  public boolean isFromBeforeCrash(FileId id) {
    return (followsCrash && id.generation() >>> EPOCH_SHIFT < server.getEpoch())
        || isFromBeforePowerCut(id);
  }

  public boolean isFromBeforePowerCut(FileId id) {
    return isReserved(id) && id.generation() < lastPowerCut();
  }

  /** Whether a node may have made such a file in its log, and not sent that yet. */
  boolean isUnborn(FileId id) {
    return isReserved(id) && file(id) == null;
  }

  /** Whether what is set now will outlast the process. */
  public boolean isWritable() {
    return failure == null;
  }

  /** A number that changes with each stop of the machine under a running server. */
  public long lastPowerCut() {
    return server.getOldestTrustedVersion();
  }

  /** Whether the last server did not stop cleanly, and so may have left changes unsynced. */
  public boolean followsCrash() {
    return followsCrash;
  }

  /** Thread-safe. */
  boolean trusts(long latestVersion) {
    return latestVersion >= server.getOldestTrustedVersion();
  }

  /** What the administrator should know, each as a sentence with its cure. Thread-safe. */
  public List<String> warnings() {
    List<String> warnings = new ArrayList<>();
    if (damaged) {
      warnings.add(
          "The server found its state directory damaged, and fenced every node; check that disk, and run `spacefs recover` on the nodes.");
    }
    String failed = failure;
    if (failed != null) {
      warnings.add(
          "The server cannot write to its " + failed + "; make room there before it is restarted.");
    }
    return warnings;
  }

  public @Nullable StoredRoot root() {
    return get(ROOT_KEY, StoredRoot.parser());
  }

  public void setRoot(StoredRoot root) {
    set(ROOT_KEY, root);
    commit(true);
  }

  @Nullable StoredFile file(FileId id) {
    return get(key(FILE, id.inode(), id.generation()), StoredFile.parser());
  }

  void setFile(FileId id, StoredFile file) {
    setFile(id, () -> file);
  }

  /** The record is asked for at the next commit. */
  void setFile(FileId id, Supplier<@Nullable Message> record) {
    recordWatchers.forEach(saved -> saved.add(id));
    unwritten.put(ByteString.copyFrom(key(FILE, id.inode(), id.generation())), record);
  }

  /** Removes the record of a file that is gone, with the one that leads to it. */
  void deleteFile(FileId id) {
    StoredFile stored = isReserved(id) ? file(id) : null;
    deleteFile(id, stored != null && stored.hasExportId() ? Wire.id(stored.getExportId()) : null);
  }

  void deleteFile(FileId id, @Nullable FileId exportId) {
    if (exportId != null) {
      setFile(exportId, () -> null);
    }
    setFile(id, () -> null);
  }

  /** Reads file records without the lock, and tells afterwards which of them still stand. */
  final class RecordReader implements AutoCloseable {
    private final Set<FileId> saved = new HashSet<>();
    private final boolean complete;

    RecordReader() {
      commit();
      complete = unwritten.isEmpty();
      recordWatchers.add(saved);
    }

    /** Needs no lock. */
    @Nullable StoredFile read(FileId id) {
      return parse(store.get(key(FILE, id.inode(), id.generation())), StoredFile.parser());
    }

    boolean stands(FileId id) {
      return complete && !saved.contains(id);
    }

    @Override
    public void close() {
      recordWatchers.remove(saved);
    }
  }

  /** How far the node's logged changes have come, as far as the export can be relied on. */
  public StoredChanges changes(long node) {
    StoredChanges stored =
        Objects.requireNonNullElse(
            get(key(CHANGES, node, 0), StoredChanges.parser()), StoredChanges.getDefaultInstance());
    return stored.getLastPowerCut() == lastPowerCut()
        ? stored
        : stored.toBuilder().setApplied(stored.getSynced()).setLastPowerCut(lastPowerCut()).build();
  }

  public void setChanges(long node, @Nullable StoredChanges changes) {
    set(key(CHANGES, node, 0), changes);
  }

  @Nullable StoredMounts mounts() {
    return get(MOUNTS_KEY, StoredMounts.parser());
  }

  void setMounts(StoredMounts mounts) {
    set(MOUNTS_KEY, mounts);
  }

  public List<StoredSession> sessions() {
    List<StoredSession> sessions = new ArrayList<>();
    store.scanKeys(SESSION, key -> sessions.add(requireNonNull(get(key, StoredSession.parser()))));
    return sessions;
  }

  /**
   * Whether the last server may have begun or ended sessions that {@link #sessions} does not show.
   */
  public boolean mayHaveUnknownSessions() {
    return mayHaveUnknownSessions;
  }

  /** Notes that any lease from before this start has run out. */
  public void unknownSessionsEnded() {
    mayHaveUnknownSessions = false;
    commit(true);
  }

  /**
   * Returns once a restarted server could not act on the old record.
   *
   * @throws FsException if that cannot be ensured; the record is then as it was
   */
  public void setSession(long node, @Nullable StoredSession session) {
    byte[] key = key(SESSION, node, 0);
    StoredSession old = get(key, StoredSession.parser());
    set(key, session);
    commit(true);
    if (failure != null) {
      try {
        staleSessions.set(true);
      } catch (FsException e) {
        set(key, old);
        throw e;
      }
    }
  }

  /** Returns the stored calls by node and by request. */
  public Map<Long, Map<Long, StoredCall>> calls() {
    Map<Long, Map<Long, StoredCall>> calls = new HashMap<>();
    store.scanKeys(
        CALL,
        key -> {
          ByteBuffer parts = ByteBuffer.wrap(key);
          calls
              .computeIfAbsent(parts.getLong(1), node -> new HashMap<>())
              .put(parts.getLong(9), requireNonNull(get(key, StoredCall.parser())));
        });
    return calls;
  }

  public void setCall(long node, long request, @Nullable StoredCall call) {
    set(key(CALL, node, request), call);
  }

  private static byte[] key(byte kind, long first, long second) {
    return ByteBuffer.allocate(17).put(kind).putLong(first).putLong(second).array();
  }

  @SuppressWarnings("unchecked") // A key's first byte decides its type.
  private <T> @Nullable T get(byte[] key, Parser<T> parser) {
    Supplier<@Nullable Message> newer = unwritten.get(ByteString.copyFrom(key));
    return newer == null ? parse(store.get(key), parser) : (T) newer.get();
  }

  private static <T> @Nullable T parse(byte @Nullable [] value, Parser<T> parser) {
    try {
      return value == null ? null : parser.parseFrom(value);
    } catch (InvalidProtocolBufferException e) {
      throw new FsException(Errno.EIO, "a damaged record in the state directory", e);
    }
  }

  private void set(byte[] key, @Nullable Message value) {
    unwritten.put(ByteString.copyFrom(key), () -> value);
  }

  private void write(Store.Batch batch) {
    if (reservesIds) {
      batch.put(Store.formatKey(), ByteBuffer.wrap(FORMATS.get(1).getBytes(UTF_8)));
    }
    unwritten.forEach(
        (key, record) -> {
          Message value = record.get();
          if (value == null) {
            batch.delete(key.toByteArray());
          } else {
            batch.put(key.toByteArray(), ByteBuffer.wrap(value.toByteArray()));
          }
        });
  }

  /** Writes what has been set, in one go; from then on it survives the process. */
  public void commit() {
    commit(false);
  }

  /**
   * Makes what has been committed survive a power cut. A file whose record is lost cannot be found
   * by the nodes that have writes for it. Thread-safe, and slow.
   */
  public void sync() {
    try {
      if (unsynced.getAndSet(false)) {
        store.sync();
      }
    } catch (FsException e) {
      unsynced.set(true);
      LOG.debug("Cannot sync the {}", e.getMessage());
    }
  }

  /** As {@link #sync}, but fails if some of it is not on the disk. */
  public void syncOrFail() {
    String failed = failure;
    if (failed != null) {
      throw new FsException(Errno.EIO, failed);
    }
    store.sync();
  }

  private void commit(boolean syncWanted) {
    boolean lowersFlag = staleSessions.isRaised() && !mayHaveUnknownSessions;
    if ((unwritten.isEmpty() && !lowersFlag && !reservesIds)
        || (failure != null && !syncWanted && System.nanoTime() - failedAtNanos < RETRY_NANOS)) {
      return;
    }
    boolean sync = syncWanted || lowersFlag;
    try {
      store.write(this::write);
      reservesIds = false;
      unsynced.set(!sync);
      if (sync) {
        store.sync();
      }
      if (lowersFlag) {
        staleSessions.set(false);
      }
      failure = null;
      unwritten = new HashMap<>();
    } catch (FsException e) {
      if (failure == null) {
        LOG.warn("Cannot write to the {}", e.getMessage());
      }
      failure = e.getMessage();
      failedAtNanos = System.nanoTime();
      // They are read from memory until the disk takes them.
      if (unwritten.size() >= MAX_UNWRITTEN) {
        unwritten.keySet().removeIf(key -> key.byteAt(0) == FILE || key.byteAt(0) == CALL);
      }
    }
  }

  /**
   * Notes that all changes are on the export's disk, so that a restart of the machine loses none.
   */
  public void stoppedCleanly() {
    set(SERVER_KEY, server.toBuilder().clearBoot().build());
  }

  /** For a server that did not start: leaves what the last one stored, and how that one ended. */
  public void closeUnused() {
    unwritten.clear();
    if (!followsCrash) {
      stoppedCleanly();
    }
    close();
  }

  @Override
  public void close() {
    commit(true);
    store.close();
  }
}
