package spacefs.cli.cache;

import java.nio.file.Path;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;
import spacefs.cli.text.Sizes;
import spacefs.node.blocks.CacheConfig;

/** The options of {@code spacefs mount} that shape the cache. */
public final class CacheOptions {
  @Option(
      names = "--cache-size",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "The cache in memory (default: a tenth of memory).")
  private @Nullable Long cacheBytes;

  @Option(
      names = "--disk-cache",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "A second tier in the state directory (default: none).")
  private long diskBytes;

  public CacheConfig toConfig(Path stateDir) {
    CacheConfig config = CacheConfig.defaults().withDisk(diskBytes, stateDir.resolve("cache"));
    return cacheBytes == null ? config : config.withCacheBytes(cacheBytes);
  }
}
