package spacefs.rpc;

import com.google.common.collect.Range;
import io.grpc.Metadata;
import java.time.Instant;
import spacefs.core.BlockKey;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.log.LoggedFile;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.Logged;
import spacefs.rpc.proto.Span;
import spacefs.rpc.proto.Time;

/** Converts between the protocol's messages and the values that the rest of the code uses. */
public final class Wire {
  /** The oldest version of the protocol between nodes and the server that this release speaks. */
  public static final int PROTOCOL = 4;

  /** The newest. A node and its server use the newest version that both speak. */
  public static final int NEWEST_PROTOCOL = 6;

  /** The version that brought unnamed files, ACLs and lock checks. */
  public static final int POSIX_PROTOCOL = 5;

  /** The version that brought directory tokens and logged changes to names. */
  public static final int DIRECTORY_PROTOCOL = 6;

  /** How many file ids a node reserves at a time. */
  public static final int RESERVED_IDS = 1 << 16;

  /** A header with the size of a transfer, by which the server admits it before it has arrived. */
  public static final Metadata.Key<String> TRANSFER_BYTES =
      Metadata.Key.of("spacefs-bytes", Metadata.ASCII_STRING_MARSHALLER);

  /** The user and the group that a squashed root acts as. */
  public static final int NOBODY = 65534;

  /** Every block that a file can have. */
  public static final Range<Long> WHOLE_FILE = Range.closedOpen(0L, Long.MAX_VALUE);

  private Wire() {}

  public static FileRef ref(FileId file) {
    return FileRef.newBuilder().setInode(file.inode()).setGeneration(file.generation()).build();
  }

  public static FileId id(FileRef ref) {
    return new FileId(ref.getInode(), ref.getGeneration());
  }

  public static Time time(Instant instant) {
    return Time.newBuilder()
        .setSeconds(instant.getEpochSecond())
        .setNanos(instant.getNano())
        .build();
  }

  public static Instant instant(Time time) {
    return instant(time.getSeconds(), time.getNanos());
  }

  /** Files can carry times that {@link Instant} cannot; those are clamped. */
  public static Instant instant(long seconds, int nanos) {
    long limit = 1L << 54;
    return Instant.ofEpochSecond(Math.max(-limit, Math.min(limit, seconds)), nanos);
  }

  /** Whether every filesystem can store the time. They differ before 1970 and after 2037. */
  public static boolean isPortable(Time time) {
    return time.getSeconds() >= 0 && time.getSeconds() <= Integer.MAX_VALUE;
  }

  public static Logged logged(long node, LoggedFile.Summary summary) {
    Logged.Builder logged =
        Logged.newBuilder()
            .setEnd(summary.end())
            .setMtime(time(summary.mtime()))
            .setCtime(time(summary.ctime()))
            .setNode(node)
            .setVersion(summary.claim().version());
    summary.mode().ifPresent(logged::setMode);
    return logged.build();
  }

  public static Span span(Range<Long> blocks) {
    return Span.newBuilder()
        .setFirst(blocks.lowerEndpoint())
        .setEnd(blocks.upperEndpoint())
        .build();
  }

  public static Range<Long> blocks(Span span) {
    if (span.getFirst() < 0 || span.getEnd() <= span.getFirst()) {
      throw new FsException(Errno.EINVAL, "an empty range of blocks");
    }
    return Range.closedOpen(span.getFirst(), span.getEnd());
  }

  /** The blocks that hold {@code length} bytes from {@code offset}; at least one. */
  public static Range<Long> blocksOf(long offset, long length) {
    if (offset < 0 || length < 0) {
      throw new FsException(Errno.EINVAL, "a negative offset or length");
    }
    long last = offset + Math.max(length, 1) - 1;
    return Range.closedOpen(
        BlockKey.indexOf(offset), BlockKey.indexOf(last < 0 ? Long.MAX_VALUE : last) + 1);
  }

  /** The block that holds {@code offset}, and all after it. */
  public static Range<Long> blocksFrom(long offset) {
    return Range.closedOpen(blocksOf(offset, 1).lowerEndpoint(), Long.MAX_VALUE);
  }
}
