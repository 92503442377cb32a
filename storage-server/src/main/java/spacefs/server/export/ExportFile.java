package spacefs.server.export;

import com.google.common.collect.Lists;
import com.google.protobuf.ByteString;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileId;
import spacefs.core.FileMode;
import spacefs.server.posix.Handle;
import spacefs.server.posix.OpenFile;

/**
 * A file of the export that the server has a grip on. It stays valid until the end of the event
 * that obtained it, or for as long as it is retained.
 */
public final class ExportFile {
  final FileRecord record;
  final Volume volume;

  /** Changes by the server that are under way. */
  int changing;

  /** From when on its descriptor may be closed. */
  long idleAtNanos;

  private final FileId id;
  private final Handle handle;
  private final int type;
  private final AtomicInteger users = new AtomicInteger();
  private @Nullable OpenFile reader;

  ExportFile(FileId id, Handle handle, int mode, FileRecord record, Volume volume) {
    this.volume = volume;
    this.id = id;
    this.handle = handle;
    this.type = mode & FileMode.S_IFMT;
    this.record = record;
  }

  /** The same file under another id. It takes over the descriptors. */
  ExportFile as(FileId alias) {
    ExportFile same = new ExportFile(alias, handle, type, record, volume);
    same.reader = reader;
    return same;
  }

  public FileId id() {
    return id;
  }

  public Handle handle() {
    return handle;
  }

  public boolean isRegular() {
    return FileMode.isRegular(type);
  }

  public boolean isDirectory() {
    return FileMode.isDirectory(type);
  }

  /** Whether a link may give the file a name although it has none. */
  public boolean isLinkable() {
    return record.linkable;
  }

  /** The names under which the file was last seen, by directory. */
  public List<Map.Entry<FileId, ByteString>> names() {
    return Lists.transform(record.links, link -> Map.entry(link.parent(), link.name()));
  }

  public long versionOf(long block) {
    return record.versions.versionOf(block);
  }

  public long latestVersion() {
    return record.versions.latest();
  }

  public void retain() {
    users.incrementAndGet();
  }

  /** Thread-safe. */
  public void release() {
    users.decrementAndGet();
  }

  boolean isRetained() {
    return users.get() > 0;
  }

  /** One descriptor for all readers, so that the kernel's read-ahead sees the whole pattern. */
  OpenFile reader(Supplier<OpenFile> opener) {
    if (reader == null) {
      reader = opener.get();
    }
    return reader;
  }

  void close() {
    handle.close();
    if (reader != null) {
      reader.close();
    }
  }
}
