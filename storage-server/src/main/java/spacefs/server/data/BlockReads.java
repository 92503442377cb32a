package spacefs.server.data;

import java.nio.ByteBuffer;
import spacefs.core.BlockKey;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.server.export.Export;
import spacefs.server.export.ExportFile;
import spacefs.server.export.Versions;
import spacefs.server.posix.OpenFile;
import spacefs.server.session.EventLoop;

/**
 * Reads a block of the export, outside the loop's lock, if its version is still the current one.
 */
public final class BlockReads {
  private final EventLoop loop;
  private final Export export;
  private final Versions versions;
  private final long exportId;

  public BlockReads(EventLoop loop, Export export, Versions versions) {
    this.loop = loop;
    this.export = export;
    this.versions = versions;
    exportId = export.id();
  }

  public void read(BlockKey key, ByteBuffer into) {
    record Source(ExportFile file, OpenFile reader) {}
    Source source =
        loop.locked(
            () -> {
              ExportFile file = export.get(key.file());
              if (key.export() != exportId || file.versionOf(key.index()) != key.version()) {
                throw new FsException(Errno.ESTALE);
              }
              OpenFile reader = versions.reader(file);
              file.retain();

              return new Source(file, reader);
            });
    try {
      ByteBuffer block = into.slice(into.position(), key.maxBytes());
      source.reader().read(key.offset(), block);
      into.position(into.position() + block.position());
    } finally {
      source.file().release();
    }
  }
}
