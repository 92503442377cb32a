package spacefs.server.data;

import com.google.common.collect.Range;
import com.google.protobuf.UnsafeByteOperations;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Function;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Acquire;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.ReadThrough;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.StoredCall;
import spacefs.rpc.proto.TokenMode;
import spacefs.rpc.proto.WriteThrough;
import spacefs.server.coherence.Grants;
import spacefs.server.export.Export;
import spacefs.server.export.ExportFile;
import spacefs.server.export.Versions;
import spacefs.server.posix.OpenFile;
import spacefs.server.session.Call;
import spacefs.server.session.EventLoop;
import spacefs.server.tokens.Contention;
import spacefs.server.tokens.TokenTable;

/**
 * The two ways to a file's contents: a token for the node's private cache, or each read and write
 * through the server, whose page cache is then the one shared cache.
 */
public final class DataCalls {
  private static final int MAX_READ_BYTES = 4 << 20;

  private final EventLoop loop;
  private final Export export;
  private final Versions versions;
  private final TokenTable tokens;
  private final Contention contention;
  private final Grants grants;
  private final Writes writes;

  public DataCalls(
      EventLoop loop,
      Export export,
      Versions versions,
      TokenTable tokens,
      Contention contention,
      Grants grants,
      Writes writes) {
    this.loop = loop;
    this.export = export;
    this.versions = versions;
    this.tokens = tokens;
    this.contention = contention;
    this.grants = grants;
    this.writes = writes;
  }

  public void acquire(Call call) {
    Acquire acquire = call.request().getAcquire();
    ExportFile file = export.get(call.file());
    FileId id = file.id();
    if (acquire.getMode() == TokenMode.TOKEN_WRITE) {
      versions.requireWritable(file);
      grants.aboutToChange(file);
    }
    if (acquire.getMayShare() && contention.isShared(id, loop.nanos())) {
      call.reply(Reply.newBuilder().setShared(true));
      return;
    }
    tokens.acquire(
        call.node(),
        id,
        acquire.getMode(),
        Wire.blocks(acquire.getBlocks()),
        new TokenTable.Grantee() {
          @Override
          public void granted(Range<Long> blocks, boolean tookRecalls) {
            if (tookRecalls) {
              contention.recalledFor(call.node(), id, loop.nanos());
            }
            call.step(
                () -> {
                  Grant.Builder grant = grants.grant(call.node(), export.get(id), null);
                  call.reply(
                      Reply.newBuilder()
                          .setSubject(
                              grant.setMode(acquire.getMode()).setBlocks(Wire.span(blocks))));
                });
          }

          @Override
          public void refused(int errno) {
            call.fail(errno);
          }
        });
  }

  public void readThrough(Call call) {
    ReadThrough read = call.request().getReadThrough();
    if (read.getLength() < 0 || read.getLength() > MAX_READ_BYTES) {
      throw new FsException(Errno.EINVAL);
    }
    Range<Long> blocks = Wire.blocksOf(read.getOffset(), read.getLength());
    long size = export.get(call.file()).handle().stat().size();
    // Where the file ends is certain only if nobody has logged anything past its end here.
    boolean pastEnd = read.getOffset() + read.getLength() > size;
    through(
        call,
        TokenMode.TOKEN_READ,
        pastEnd ? Wire.blocksFrom(Math.min(size, read.getOffset())) : blocks,
        blocks,
        file -> {
          OpenFile reader = loop.locked(() -> versions.reader(file));
          ByteBuffer data = ByteBuffer.allocate(read.getLength());
          reader.read(read.getOffset(), data);
          return Reply.newBuilder().setData(UnsafeByteOperations.unsafeWrap(data.flip()));
        });
  }

  public void writeThrough(Call call) {
    grants.aboutToChange(export.get(call.file()));
    WriteThrough write = call.request().getWriteThrough();
    Range<Long> blocks =
        write.getAppend()
            ? Wire.WHOLE_FILE
            : Wire.blocksOf(write.getOffset(), write.getData().size());
    through(
        call,
        TokenMode.TOKEN_WRITE,
        blocks,
        blocks,
        file -> {
          StoredCall note = loop.locked(() -> place(call, file));
          if (!note.getDone()) {
            StoredCall outcome = null;
            try {
              if (write.getDropPrivileges()) {
                loop.lockedRun(() -> dropPrivileges(file));
              }
              if (write.getAppend()) {
                writes.append(call.node(), file, note.getOffset(), write.getData());
              } else {
                writes.write(call.node(), file, note.getOffset(), write.getData());
              }
              outcome = note.toBuilder().setDone(true).build();
            } finally {
              StoredCall last = outcome;
              loop.run(() -> call.remember(last));
            }
          }
          return Reply.newBuilder().setWritten(loop.locked(() -> versions.stateOf(file)));
        });
  }

  private void dropPrivileges(ExportFile file) {
    if (file.isRegular()) {
      versions.changeMetadata(List.of(file), () -> file.handle().dropPrivileges());
    }
  }

  /** Decides where a write goes, unless an earlier try has. */
  private static StoredCall place(Call call, ExportFile file) {
    StoredCall earlier = call.earlierTry();
    if (earlier != null) {
      return earlier;
    }
    WriteThrough write = call.request().getWriteThrough();
    StoredCall.Builder note = StoredCall.newBuilder().setOffset(write.getOffset());
    if (write.getAppend()) {
      long size = file.handle().stat().size();
      note.setOffset(size).setEnd(size + write.getData().size()).setAppending(Wire.ref(file.id()));
    }
    call.remember(note.build());
    return note.build();
  }

  /** Runs {@code io} off the loop, while no node holds a token that is in the way. */
  private void through(
      Call call,
      TokenMode mode,
      Range<Long> token,
      Range<Long> touched,
      Function<ExportFile, Reply.Builder> io) {
    contention.accessed(
        call.node(), call.file(), touched, mode == TokenMode.TOKEN_WRITE, loop.nanos());
    tokens.borrow(
        call.file(),
        mode,
        token,
        release -> {
          AtomicBoolean started = new AtomicBoolean();
          call.step(
              () -> {
                ExportFile file = export.get(call.file());
                file.retain();
                call.session().beginTransfer();
                started.set(true);
                loop.offload(() -> finish(call, file, release, attempt(io, file)));
              });
          if (!started.get()) {
            release.run();
          }
        },
        call::fail);
  }

  private static Reply.Builder attempt(Function<ExportFile, Reply.Builder> io, ExportFile file) {
    try {
      return io.apply(file);
    } catch (RuntimeException e) {
      return Reply.newBuilder().setErrno(Call.errnoOf(e));
    }
  }

  private void finish(Call call, ExportFile file, Runnable release, Reply.Builder reply) {
    loop.run(
        () -> {
          file.release();
          call.session().endTransfer();
          call.reply(reply.setShared(contention.isShared(file.id(), loop.nanos())));
          release.run();
        });
  }
}
