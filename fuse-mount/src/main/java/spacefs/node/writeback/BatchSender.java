package spacefs.node.writeback;

import com.codahale.metrics.Counter;
import com.google.protobuf.UnsafeByteOperations;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.BlockKey;
import spacefs.core.BlockVersions;
import spacefs.core.Errno;
import spacefs.core.FileView;
import spacefs.core.FsException;
import spacefs.log.LoggedFile;
import spacefs.log.Piece;
import spacefs.node.blocks.BlockReader;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.inode.WriteBackState;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Destage;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.FileWork;
import spacefs.rpc.proto.WorkResult;

/**
 * Sends batches of logged writes, and takes each out of the log once it is on the server's disk.
 * The caller holds each file's {@link WriteBackState#destage} lock.
 */
public final class BatchSender {
  private static final Logger LOG = LoggerFactory.getLogger(BatchSender.class);

  static final long BATCH_BYTES = 4 << 20;

  /**
   * One file's batches that may be out together, so that the log, link and server's disk all work.
   */
  private static final int MAX_OUT = 3;

  /** More files than this overlap each other, and memory is spared. */
  private static final int MAX_OVERLAPPING_FILES = 2;

  /** After this long, other files get their turn. */
  private static final long TURN_NANOS = TimeUnit.MILLISECONDS.toNanos(500);

  record Taken(Inode inode, WriteBackState state, LoggedFile.Batch batch) {
    public long session() {
      return batch.summary().claim().session();
    }
  }

  /** Takes a file's next batch, beside those that are out. */
  interface Source {
    LoggedFile.@Nullable Batch next(List<LoggedFile.Batch> out);
  }

  private record Out(Taken taken, Transfers.Pending sent) {}

  private final Session session;
  private final FileTables files;
  private final Transfers transfers;
  private final Replay replay;
  private final Supplier<BlockReader> blocks;
  private final Counter destaged;
  private final Semaphore overlapping = new Semaphore(MAX_OVERLAPPING_FILES);

  public BatchSender(
      Session session,
      FileTables files,
      Transfers transfers,
      Replay replay,
      Supplier<BlockReader> blocks) {
    this.session = session;
    this.files = files;
    this.transfers = transfers;
    this.replay = replay;
    this.blocks = blocks;
    destaged = session.metrics().counter("write.destaged.bytes");
  }

  /** Sends a batch of each of several files, in one call. */
  void sendTogether(Wait wait, List<Taken> taken) {
    try {
      finish(
          taken,
          transfers.send(wait, taken.get(0).session(), taken.stream().map(this::work).toList()));
    } catch (Transfers.SessionLost e) {
      // They stay in the log until they are reconciled.
    }
  }

  /** Sends a file's batch, and further ones until its turn is over. None is out when this ends. */
  void sendRun(Wait wait, Taken first, Source more) {
    boolean overlaps = first.batch().bytes() >= BATCH_BYTES && overlapping.tryAcquire();
    Run run = new Run(wait, first, more, overlaps ? MAX_OUT : 1);
    try {
      run.send();
    } catch (Transfers.SessionLost e) {
      // They stay in the log until they are reconciled.
    } finally {
      run.out.forEach(one -> transfers.abandon(one.sent()));
      overlapping.release(overlaps ? 1 : 0);
    }
  }

  /** One file's turn. It takes nothing more after a failure, but sees through what is out. */
  private final class Run {
    final Deque<Out> out = new ArrayDeque<>();
    private final Wait wait;
    private final Taken first;
    private final WriteBackState state;
    private final Source more;
    private final int maxOut;
    private final long endsAt = session.nanos() + TURN_NANOS;
    private @Nullable FsException failure;

    Run(Wait wait, Taken first, Source more, int maxOut) {
      this.wait = wait;
      this.first = first;
      this.more = more;
      this.maxOut = maxOut;
      state = first.state();
    }

    void send() throws Transfers.SessionLost {
      for (begin(first); !out.isEmpty(); ) {
        LoggedFile.Batch next = mayGoOn() ? takeNext() : null;
        if (next != null) {
          begin(new Taken(first.inode(), state, next));
        } else {
          Out oldest = out.removeFirst();
          finish(List.of(oldest.taken()), transfers.await(wait, oldest.sent()));
          failure = state.isStuck() ? state.failure() : failure;
        }
      }
      if (failure != null && state.log().summary() != null) {
        fail(first.inode(), state, failure); // Even if a later batch got through.
      }
    }

    private boolean mayGoOn() {
      return out.size() < maxOut
          && failure == null
          && !state.isStuck()
          && !state.destageLock().hasQueuedThreads()
          && !transfers.isServerBusy()
          && session.nanos() < endsAt;
    }

    private LoggedFile.@Nullable Batch takeNext() {
      try {
        return more.next(out.stream().map(one -> one.taken().batch()).toList());
      } catch (FsException e) {
        failure = e;
        return null;
      }
    }

    private void begin(Taken taken) throws Transfers.SessionLost {
      out.add(new Out(taken, transfers.begin(wait, taken.session(), List.of(work(taken)))));
    }
  }

  private void finish(List<Taken> taken, List<WorkResult> results) {
    boolean unsynced = false;
    for (int i = 0; i < taken.size(); i++) {
      Taken one = taken.get(i);
      try {
        unsynced |= finish(one, results.get(i));
      } catch (FsException e) {
        fail(one.inode(), one.state(), e);
      }
    }
    // If a power cut brought destaged writes back, they would be replayed over newer ones.
    if (unsynced) {
      files.log().sync();
    }
  }

  private FileWork work(Taken taken) {
    Destage.Builder destage =
        Destage.newBuilder().setLogged(Wire.logged(session.nodeId(), taken.batch().summary()));
    for (Piece piece : taken.batch().pieces()) {
      destage
          .addExtentsBuilder()
          .setOffset(piece.offset())
          .setData(UnsafeByteOperations.unsafeWrap(piece.data().array()));
    }
    return FileWork.newBuilder().setFile(Wire.ref(taken.inode().id())).setDestage(destage).build();
  }

  private boolean finish(Taken taken, WorkResult result) {
    // Left in the log, such writes would keep the file from every other node for good.
    if (result.getErrno() == Errno.ESTALE || result.getErrno() == Errno.EPERM) {
      replay.setAside(
          taken.inode(),
          result.getErrno() == Errno.EPERM
              ? Replay.IMMUTABLE
              : "the file was deleted or moved on the server");
      taken.state().progressed();
      return true;
    } else if (result.getErrno() != 0) {
      throw new FsException(result.getErrno());
    }
    offer(taken, result.getState());
    boolean unsynced = taken.state().log().remove(taken.batch());
    taken.state().progressed();
    destaged.inc(
        taken.batch().pieces().stream().mapToLong(piece -> piece.data().remaining()).sum());
    return unsynced;
  }

  /** Blocks that were written whole are now clean, and this node has their bytes. */
  private void offer(Taken taken, FileState state) {
    if (session.options().sharedCache() || state.getWriter() != session.nodeId()) {
      return;
    }
    FileView view =
        new FileView(
            session.welcome().getExport(),
            taken.inode().id(),
            state.getSize(),
            BlockVersions.decode(state.getVersionsList()));
    for (Piece piece : taken.batch().pieces()) {
      boolean whole =
          piece.data().remaining() == BlockKey.BLOCK_BYTES || piece.end() == state.getSize();
      BlockKey key = view.key(BlockKey.indexOf(piece.offset()));
      // Under an older version, somebody else has changed the file between two of this node's
      // batches.
      if (piece.offset() == key.offset() && whole && key.version() > state.getWriterSince()) {
        blocks.get().offer(key, piece.data().duplicate());
      }
    }
  }

  static void fail(Inode inode, WriteBackState state, FsException failure) {
    if (state.failure() == null) {
      LOG.warn("Writes to inode {} stay in the log: {}", inode.id().inode(), failure.getMessage());
    }
    state.failed(failure);
  }
}
