package spacefs.cli.cache;

import java.nio.file.Path;
import java.time.Duration;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Option;
import picocli.CommandLine.TypeConversionException;
import spacefs.cache.DigestKind;
import spacefs.cli.text.Sizes;
import spacefs.core.UserError;
import spacefs.node.blocks.CacheConfig;
import spacefs.prefetch.Admission;
import spacefs.prefetch.PrefetcherKind;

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
      description = "A second tier on a local disk (default: none).")
  private long diskBytes;

  @Option(
      names = "--disk-cache-dir",
      paramLabel = "DIR",
      description =
          "Where that tier is kept, for this mount alone (default: cache/ in the state directory).")
  private @Nullable Path diskDirectory;

  @Option(
      names = "--prefetch",
      paramLabel = "KIND",
      converter = PrefetcherName.class,
      description = "aap (the default), oba, is_ppm or none.")
  private PrefetcherKind prefetcher = PrefetcherKind.AAP;

  @Option(
      names = "--digest",
      paramLabel = "KIND",
      description = "How peers learn what this node holds: bloom (the default) or exact.")
  private DigestKind digest = DigestKind.BLOOM;

  @Option(
      names = "--admission",
      paramLabel = "POLICY",
      converter = AdmissionName.class,
      description = "Which waiting jobs go first: grv (the default), grv-1 to grv-3, or fcfs.")
  private Admission admission = Admission.GRV;

  @Option(
      names = "--peer-patience",
      paramLabel = "TIME",
      description =
          "How long a peer may be silent before its blocks are asked for elsewhere (default: 1s).")
  private Duration peerPatience = CacheConfig.DEFAULT_PEER_PATIENCE;

  public CacheConfig toConfig(Path stateDir) {
    if (diskDirectory != null && diskBytes == 0) {
      throw new UserError("--disk-cache-dir does nothing without a size; add --disk-cache SIZE.");
    }
    CacheConfig config =
        CacheConfig.defaults()
            .withDisk(diskBytes, diskDirectory != null ? diskDirectory : stateDir.resolve("cache"))
            .withPrefetcher(prefetcher)
            .withDigest(digest)
            .withAdmission(admission)
            .withPeerPatience(peerPatience);
    return cacheBytes == null ? config : config.withCacheBytes(cacheBytes);
  }

  static final class PrefetcherName implements CommandLine.ITypeConverter<PrefetcherKind> {
    @Override
    public PrefetcherKind convert(String text) {
      try {
        return PrefetcherKind.valueOf(text.strip().toUpperCase(Locale.ROOT).replace('-', '_'));
      } catch (IllegalArgumentException e) {
        throw new TypeConversionException(
            "'" + text + "' is not a prefetcher; choose aap, oba, is_ppm or none");
      }
    }
  }

  static final class AdmissionName implements CommandLine.ITypeConverter<Admission> {
    private static final Pattern NAME =
        Pattern.compile("fcfs|(grv)(?:-?([0-" + Admission.MAX_K + "]))?");

    @Override
    public Admission convert(String text) {
      Matcher name = NAME.matcher(text.strip().toLowerCase(Locale.ROOT));
      if (!name.matches()) {
        throw new TypeConversionException(
            "'" + text + "' is not an admission policy; choose grv, grv-1 to grv-3, or fcfs");
      }
      return name.group(1) == null
          ? Admission.FCFS
          : new Admission.Grv(name.group(2) == null ? 0 : Integer.parseInt(name.group(2)));
    }
  }
}
