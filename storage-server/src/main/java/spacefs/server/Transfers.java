package spacefs.server;

import com.google.common.collect.Range;
import java.util.ArrayList;
import java.util.List;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Destage;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.FileWork;
import spacefs.rpc.proto.TransferReply;
import spacefs.rpc.proto.TransferRequest;
import spacefs.rpc.proto.WorkResult;
import spacefs.server.export.ExportFile;
import spacefs.server.posix.OpenFile;

/** Runs a node's transfers, if it still holds the connection and the tokens that they rely on. */
final class Transfers {
  private final Tables tables;
  private final Writes writes;
  private final SyncFailures syncFailures = new SyncFailures();

  Transfers(Tables tables, Writes writes) {
    this.tables = tables;
    this.writes = writes;
  }

  /** Throws {@code ENOTCONN} for a transfer from a connection that has ended. */
  TransferReply run(TransferRequest request) {
    Session session = tables.loop.locked(() -> admit(request));
    List<ExportFile> retained = new ArrayList<>();
    List<OpenFile> opened = new ArrayList<>();
    try {
      TransferReply.Builder reply = TransferReply.newBuilder();
      List<Runnable> finishes = new ArrayList<>();
      for (FileWork work : request.getWorkList()) {
        WorkResult.Builder result = reply.addResultsBuilder();
        attempt(
            result,
            () -> {
              ExportFile file = retain(work.getFile(), retained);
              finishes.add(() -> attempt(result, () -> describe(session.node, file, result)));
              if (work.hasDestage()) {
                OpenFile out = destage(session.node, work.getDestage(), file, opened);
                finishes.add(() -> sync(file.id(), out::sync, result));
              } else if (work.hasSync()) {
                syncAsked(file, work.getSync(), result);
              } else {
                result.setValue(perform(session.node, work, file, retained));
              }
            });
      }
      // Syncing after all the writes lets one journal commit serve a whole batch of files.
      finishes.forEach(Runnable::run);
      return reply.build();
    } finally {
      opened.forEach(OpenFile::close);
      retained.forEach(ExportFile::release);
      tables.loop.run(() -> session.transfers--);
    }
  }

  private Session admit(TransferRequest request) {
    Session session = tables.membership.session(request.getNode());
    if (session == null
        || request.getConnection() == 0
        || session.connectionNumber != request.getConnection()) {
      throw new FsException(Errno.ENOTCONN, "the connection has ended");
    }
    session.transfers++;
    return session;
  }

  private ExportFile retain(FileRef ref, List<ExportFile> retained) {
    return tables.loop.locked(
        () -> {
          ExportFile file = tables.export.get(Wire.id(ref));
          file.retain();
          retained.add(file);
          return file;
        });
  }

  /**
   * Returns the descriptor to sync. Linux reports a failed write once to each descriptor, so with a
   * shared one another node's sync could take this destage's error.
   */
  private OpenFile destage(long node, Destage destage, ExportFile file, List<OpenFile> opened) {
    Writes.blocksOf(destage).asRanges().forEach(blocks -> requireToken(node, file, blocks));
    OpenFile out = writes.open(file);
    opened.add(out);
    writes.destage(node, file, out, destage);
    return out;
  }

  private long perform(long node, FileWork work, ExportFile file, List<ExportFile> retained) {
    switch (work.getKindCase()) {
      case TRUNCATE -> {
        requireToken(node, file, Wire.WHOLE_FILE);
        writes.truncate(node, file, work.getTruncate());
      }
      case ALLOCATE -> {
        requireToken(
            node,
            file,
            Wire.blocksOf(work.getAllocate().getOffset(), work.getAllocate().getLength()));
        writes.allocate(node, file, work.getAllocate());
      }
      case COPY -> {
        requireToken(
            node, file, Wire.blocksOf(work.getCopy().getOffset(), work.getCopy().getLength()));
        return writes.copy(
            node, reader(retain(work.getCopy().getSource(), retained)), file, work.getCopy());
      }
      case SEEK -> {
        return reader(file).seek(work.getSeek().getOffset(), work.getSeek().getWhence());
      }
      case DESTAGE, SYNC, KIND_NOT_SET -> throw new FsException(Errno.ENOSYS);
    }
    return 0;
  }

  /** Gives the new state even after a failure, since part of the work may have been done. */
  private void describe(long node, ExportFile file, WorkResult.Builder result) {
    tables.loop.locked(
        () ->
            result
                .setState(tables.versions.stateOf(file))
                .setAlone(tables.tokens.isKnownOnlyTo(node, file.id())));
  }

  private void syncAsked(ExportFile file, boolean wholeExport, WorkResult.Builder result) {
    FileId synced = wholeExport ? SyncFailures.EXPORT : file.id();
    sync(synced, () -> flush(file, wholeExport), result);
    // Unlike a destage, this shares its descriptor with them.
    syncFailures.awaitRunning(synced);
    tellOfFailure(synced, result);
  }

  private void sync(FileId file, Runnable sync, WorkResult.Builder result) {
    attempt(result, () -> syncFailures.sync(file, sync));
    tellOfFailure(file, result);
  }

  private void tellOfFailure(FileId file, WorkResult.Builder result) {
    syncFailures.lastOf(file).ifPresent(result::setSyncFailure);
  }

  private void flush(ExportFile file, boolean wholeExport) {
    if (wholeExport) {
      tables.loop.locked(tables.export::fileSystems).sync();
    } else if (file.isRegular()) {
      reader(file).sync();
    } else if (file.isDirectory()) {
      try (OpenFile directory = file.handle().open(false)) {
        directory.sync();
      }
    }
  }

  private OpenFile reader(ExportFile file) {
    return tables.loop.locked(() -> tables.versions.reader(file));
  }

  private void requireToken(long node, ExportFile file, Range<Long> blocks) {
    if (!tables.loop.locked(() -> tables.tokens.mayWrite(node, file.id(), blocks))) {
      throw new FsException(Errno.EIO, "a write without its token");
    }
  }

  private static void attempt(WorkResult.Builder result, Runnable work) {
    try {
      work.run();
    } catch (RuntimeException e) {
      result.setErrno(Call.errnoOf(e));
    }
  }
}
