package spacefs.server.data;

import com.google.common.collect.Range;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Objects;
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
import spacefs.server.export.Export;
import spacefs.server.export.ExportFile;
import spacefs.server.export.Versions;
import spacefs.server.posix.OpenFile;
import spacefs.server.session.Call;
import spacefs.server.session.EventLoop;
import spacefs.server.session.Membership;
import spacefs.server.session.Session;
import spacefs.server.tokens.TokenTable;

/** Runs a node's transfers, if it still holds the connection and the tokens that they rely on. */
public final class Transfers {
  private final EventLoop loop;
  private final Export export;
  private final Versions versions;
  private final TokenTable tokens;
  private final Membership membership;
  private final Writes writes;
  private final SyncFailures syncFailures = new SyncFailures();

  public Transfers(
      EventLoop loop,
      Export export,
      Versions versions,
      TokenTable tokens,
      Membership membership,
      Writes writes) {
    this.loop = loop;
    this.export = export;
    this.versions = versions;
    this.tokens = tokens;
    this.membership = membership;
    this.writes = writes;
  }

  /** Throws {@code ENOTCONN} for a transfer from a connection that has ended. */
  public TransferReply run(TransferRequest request) {
    Session session = loop.locked(() -> admit(request));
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
              finishes.add(() -> attempt(result, () -> describe(session.node(), file, result)));
              if (work.hasDestage()) {
                OpenFile out = destage(session.node(), work.getDestage(), file, opened);
                finishes.add(() -> sync(file.id(), out::sync, result));
              } else if (work.hasSync()) {
                syncAsked(file, work.getSync(), result);
              } else {
                result.setValue(perform(session.node(), work, file, retained));
              }
            });
      }
      // Syncing after all the writes lets one journal commit serve a whole batch of files.
      finishes.forEach(Runnable::run);
      return reply.build();
    } finally {
      opened.forEach(OpenFile::close);
      retained.forEach(ExportFile::release);
      loop.run(session::endTransfer);
    }
  }

  /** Puts changes to these files on the disk, or all changes to the export. Runs off the loop. */
  public void syncChanges(Collection<FileId> files, boolean wholeExport) {
    if (wholeExport) {
      syncFailures.sync(SyncFailures.EXPORT, () -> loop.locked(export::fileSystems).sync());
      return;
    }
    List<ExportFile> retained = new ArrayList<>();
    try {
      loop.lockedRun(
          () ->
              files.stream()
                  .map(export::find)
                  .filter(Objects::nonNull)
                  .forEach(
                      file -> {
                        file.retain();
                        retained.add(file);
                      }));
      retained.forEach(file -> syncFailures.sync(file.id(), () -> flush(file, false)));
    } catch (FsException e) {
      if (e.errno() != Errno.EACCES) {
        throw e;
      }
      syncChanges(
          files, true); // A server that is not root cannot open every directory that it has made.
    } finally {
      retained.forEach(ExportFile::release);
    }
  }

  private Session admit(TransferRequest request) {
    Session session = membership.session(request.getNode());
    if (session == null
        || request.getConnection() == 0
        || session.connectionNumber() != request.getConnection()) {
      throw new FsException(Errno.ENOTCONN, "the connection has ended");
    }
    session.beginTransfer();
    return session;
  }

  private ExportFile retain(FileRef ref, List<ExportFile> retained) {
    return loop.locked(
        () -> {
          ExportFile file = export.get(Wire.id(ref));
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
    loop.locked(
        () ->
            result
                .setState(versions.stateOf(file))
                .setAlone(tokens.isKnownOnlyTo(node, file.id())));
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
      loop.locked(export::fileSystems).sync();
    } else if (file.isRegular()) {
      reader(file).sync();
    } else if (file.isDirectory()) {
      try (OpenFile directory = file.handle().open(false)) {
        directory.sync();
      }
    }
  }

  private OpenFile reader(ExportFile file) {
    return loop.locked(() -> versions.reader(file));
  }

  private void requireToken(long node, ExportFile file, Range<Long> blocks) {
    if (!loop.locked(() -> tokens.mayWrite(node, file.id(), blocks))) {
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
