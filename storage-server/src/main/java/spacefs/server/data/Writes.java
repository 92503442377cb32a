package spacefs.server.data;

import com.codahale.metrics.Counter;
import com.codahale.metrics.MetricRegistry;
import com.google.common.collect.ImmutableRangeSet;
import com.google.common.collect.Range;
import com.google.common.collect.RangeSet;
import com.google.common.collect.TreeRangeSet;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.time.Instant;
import java.util.function.BooleanSupplier;
import java.util.function.ToLongFunction;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.rpc.LoggedTimes;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Allocate;
import spacefs.rpc.proto.Copy;
import spacefs.rpc.proto.Destage;
import spacefs.rpc.proto.Logged;
import spacefs.rpc.proto.StoredCall;
import spacefs.server.export.Export;
import spacefs.server.export.ExportFile;
import spacefs.server.export.Versions;
import spacefs.server.posix.OpenFile;
import spacefs.server.posix.OtherWriters;
import spacefs.server.posix.Statx;
import spacefs.server.session.EventLoop;

/** Changes the contents of retained files, off the loop, and gives what changed new versions. */
public final class Writes {
  private final EventLoop loop;
  private final Export export;
  private final Versions versions;
  private final OtherWriters otherWriters;
  private final Counter written;

  public Writes(
      EventLoop loop,
      Export export,
      Versions versions,
      OtherWriters otherWriters,
      MetricRegistry metrics) {
    this.loop = loop;
    this.export = export;
    this.versions = versions;
    this.otherWriters = otherWriters;
    written = metrics.counter("write.bytes");
  }

  void write(long node, ExportFile file, long offset, ByteString data) {
    change(
        node,
        file,
        ImmutableRangeSet.of(Wire.blocksOf(offset, data.size())),
        out -> {
          put(out, offset, data);
          setMtime(file, loop.wallTime());
          return 0;
        });
  }

  /** Writes at {@code offset}, which was the end of the file at the first try of the append. */
  void append(long node, ExportFile file, long offset, ByteString data) {
    Statx stat = file.handle().stat();
    if (!stat.isAppendOnly() || !file.isRegular()) {
      write(node, file, offset, data);
    } else if (stat.size() < offset + data.size()) { // Otherwise an earlier try has written it.
      try (OpenFile out = versions.openToAppend(file)) {
        change(
            node,
            file,
            out,
            null,
            ImmutableRangeSet.of(Wire.blocksFrom(stat.size())),
            end -> {
              put(end, stat.size(), data);
              return 0;
            });
      }
    }
  }

  /**
   * For an append that a crash cut short, before anything is granted. One that had begun keeps its
   * whole place from other appends. Returns false if it had not, or if the file is append-only and
   * so cannot be extended; its retry must then find a new place.
   */
  public boolean holdPlace(StoredCall append) {
    try {
      ExportFile file = export.get(Wire.id(append.getAppending()));
      long size = file.handle().stat().size();
      if (size > append.getOffset() && size < append.getEnd()) {
        try (OpenFile out = versions.open(file, true)) {
          out.truncate(append.getEnd());
        }
      }
      return size > append.getOffset();
    } catch (FsException e) {
      return false;
    }
  }

  /** Writes logged extents, and leaves the file's times as the node's programs saw them. */
  void destage(long node, ExportFile file, OpenFile descriptor, Destage destage) {
    // One at a time, or one would take the kernel's stamp from another's write for a program's.
    synchronized (file) {
      writeLogged(node, file, descriptor, destage);
    }
    descriptor.startSync();
  }

  private void writeLogged(long node, ExportFile file, OpenFile descriptor, Destage destage) {
    Logged logged = destage.getLogged();
    Instant mtime =
        loop.locked(
            () -> {
              versions.applyLoggedMode(file, logged);
              return LoggedTimes.of(logged).mtimeOver(versions.stateOf(file), file.latestVersion());
            });
    change(
        node,
        file,
        descriptor,
        Wire.instant(logged.getCtime()),
        blocksOf(destage),
        out -> {
          try {
            destage
                .getExtentsList()
                .forEach(extent -> put(out, extent.getOffset(), extent.getData()));
          } finally {
            setMtime(file, mtime);
          }

          return 0;
        });
  }

  static RangeSet<Long> blocksOf(Destage destage) {
    RangeSet<Long> blocks = TreeRangeSet.create();
    destage
        .getExtentsList()
        .forEach(extent -> blocks.add(Wire.blocksOf(extent.getOffset(), extent.getData().size())));
    return blocks;
  }

  void truncate(long node, ExportFile file, long size) {
    Range<Long> blocks = Wire.blocksFrom(Math.min(size, file.handle().stat().size()));
    change(
        node,
        file,
        ImmutableRangeSet.of(blocks),
        out -> {
          out.truncate(size);
          setMtime(file, loop.wallTime());
          return 0;
        });
  }

  void allocate(long node, ExportFile file, Allocate allocate) {
    change(
        node,
        file,
        ImmutableRangeSet.of(Wire.blocksOf(allocate.getOffset(), allocate.getLength())),
        out -> {
          out.allocate(allocate.getMode(), allocate.getOffset(), allocate.getLength());
          return 0;
        });
  }

  long copy(long node, OpenFile source, ExportFile file, Copy copy) {
    return change(
        node,
        file,
        ImmutableRangeSet.of(Wire.blocksOf(copy.getOffset(), copy.getLength())),
        out -> {
          long copied =
              out.copyFrom(source, copy.getSourceOffset(), copy.getOffset(), copy.getLength());
          if (copied > 0) {
            setMtime(file, loop.wallTime());
          }
          return copied;
        });
  }

  private void put(OpenFile out, long offset, ByteString data) {
    out.write(offset, data);
    written.inc(data.size());
  }

  private static void setMtime(ExportFile file, Instant mtime) {
    try {
      file.handle().setTimes(null, mtime);
    } catch (FsException e) {
      // A server that is not root can write to others' files but not choose their times.
      if (e.errno() != Errno.EPERM) {
        throw e;
      }
    }
  }

  OpenFile open(ExportFile file) {
    return loop.locked(() -> versions.open(file, true));
  }

  @CanIgnoreReturnValue
  private long change(
      long node, ExportFile file, RangeSet<Long> blocks, ToLongFunction<OpenFile> change) {
    try (OpenFile out = open(file)) {
      return change(node, file, out, null, blocks, change);
    }
  }

  @CanIgnoreReturnValue
  private long change(
      long node,
      ExportFile file,
      OpenFile out,
      @Nullable Instant ctime,
      RangeSet<Long> blocks,
      ToLongFunction<OpenFile> change) {
    // A direct write now would hide behind this one, which matters if some block keeps its version.
    BooleanSupplier writtenDirectly =
        blocks.encloses(Wire.blocksOf(0, file.handle().stat().size()))
            ? () -> false
            : otherWriters.watch(file.handle());
    try {
      loop.lockedRun(() -> versions.beginWrite(file, node, ctime));
      try {
        return change.applyAsLong(out);
      } finally {
        loop.run(() -> versions.endWrite(file, blocks));
      }
    } finally {
      if (writtenDirectly.getAsBoolean()) {
        loop.run(() -> versions.observeWrite(file));
      }
    }
  }
}
