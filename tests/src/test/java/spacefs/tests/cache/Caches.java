package spacefs.tests.cache;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.codahale.metrics.Counter;
import com.codahale.metrics.MetricRegistry;
import com.google.common.net.HostAndPort;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.grpc.Server;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.UnaryOperator;
import spacefs.core.BlockKey;
import spacefs.core.BlockVersions;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FileView;
import spacefs.core.FsException;
import spacefs.node.blocks.BlockReader;
import spacefs.node.blocks.CacheConfig;
import spacefs.node.blocks.PooledCache;
import spacefs.rpc.ClusterKey;
import spacefs.rpc.Line;
import spacefs.rpc.TlsTransport;
import spacefs.rpc.Transport;
import spacefs.server.blocks.BlockService;

/**
 * The data path alone, over real TLS on loopback: a block service whose files are computed, and any
 * number of pooled caches. It lets a test put a misbehaving service in a peer's place.
 */
final class Caches implements AutoCloseable {
  static final long EXPORT = 1;
  static final int MIB = 1 << 20;

  private static final HostAndPort ANY_PORT = HostAndPort.fromParts("127.0.0.1", 0);

  private static final BlockReader.Waiter WAITER =
      new BlockReader.Waiter() {
        @Override
        public <T> T await(CompletableFuture<T> future) {
          try {
            return future.join();
          } catch (CompletionException e) {
            throw e.getCause() instanceof FsException cause ? cause : e;
          }
        }
      };

  final class Member {
    final long id = members.size() + 1L;
    final MetricRegistry metrics = new MetricRegistry();
    final PooledCache cache;
    final BlockReader reader;
    final Server listener;

    Member(CacheConfig config, UnaryOperator<Line> asSeenByPeers) {
      cache = new PooledCache(id, config, transport, metrics);
      reader = cache.attach(EXPORT, address(server));
      listener =
          transport.listen(
              ANY_PORT,
              List.of(cache.peerService()),
              line -> cache.peerLines().accept(asSeenByPeers.apply(line)));
    }

    /** Reads and checks part of a file. */
    void read(FileView file, long offset, int length) {
      ByteBuffer bytes = ByteBuffer.allocate(length);
      reader.read(file, offset, bytes, null, WAITER);
      assertThat(bytes.flip().mismatch(contents(file, offset, length))).isEqualTo(-1);
    }

    void read(FileView file) {
      for (long at = 0; at < file.sizeBytes(); at += MIB) {
        read(file, at, MIB);
      }
    }

    long metric(String name) {
      Counter counter = metrics.getCounters().get(name);
      return counter != null ? counter.getCount() : (Long) metrics.getGauges().get(name).getValue();
    }
  }

  final List<Member> members = new ArrayList<>();
  final MetricRegistry serverMetrics = new MetricRegistry();
  final Server server;

  /** How many more reads fail as they would while the server stops. */
  final AtomicInteger outages = new AtomicInteger();

  private final Transport transport;
  private final Map<FileId, FileView> files = new ConcurrentHashMap<>();
  private final BlockService blocks;

  Caches(Path scratch) {
    Path key = scratch.resolve("key");
    assertThat(ClusterKey.generate(key)).isNotNull();
    transport = new TlsTransport(key);
    blocks = new BlockService(this::readBlock, transport.threads(), serverMetrics);
    server = transport.listen(ANY_PORT, List.of(), blocks.acceptor());
  }

  static CacheConfig sized(int mebibytes) {
    return CacheConfig.defaults()
        .withCacheBytes((long) mebibytes * MIB)
        .withPeerPatience(Duration.ofSeconds(10));
  }

  @CanIgnoreReturnValue
  Member add(CacheConfig config) {
    return add(config, UnaryOperator.identity());
  }

  @CanIgnoreReturnValue
  Member add(CacheConfig config, UnaryOperator<Line> asSeenByPeers) {
    Member added = new Member(config, asSeenByPeers);
    members.add(added);
    Map<Long, HostAndPort> live = new HashMap<>();
    members.forEach(member -> live.put(member.id, address(member.listener)));
    members.forEach(member -> member.cache.peersChanged(EXPORT, live));
    if (members.size() > 1) {
      await()
          .until(
              () -> members.stream().allMatch(m -> m.metric("gossip.peers") == members.size() - 1));
    }
    return added;
  }

  FileView create(long sizeBytes) {
    FileView file =
        new FileView(EXPORT, new FileId(files.size() + 1, 0), sizeBytes, BlockVersions.all(1));
    files.put(file.file(), file);
    return file;
  }

  long sentByServer() {
    return serverMetrics.counter("blocks.sent.bytes").getCount();
  }

  @Override
  public void close() {
    members.forEach(member -> member.listener.shutdownNow());
    members.forEach(member -> member.cache.close());

    server.shutdownNow();
    blocks.close();
  }

  private void readBlock(BlockKey key, ByteBuffer into) {
    if (outages.getAndDecrement() > 0) {
      throw new FsException(Errno.ENOTCONN);
    }
    FileView file = files.get(key.file());
    if (file == null || !file.key(key.index()).equals(key.withSlice(BlockKey.WHOLE))) {
      throw new FsException(Errno.ESTALE);
    }
    into.put(
        contents(
            file, key.offset(), (int) Math.min(key.maxBytes(), file.sizeBytes() - key.offset())));
  }

  private static ByteBuffer contents(FileView file, long offset, int length) {
    byte[] bytes = new byte[length];
    long salt = file.file().inode() << 40;
    for (int i = 0; i < Math.min(length, file.sizeBytes() - offset); i++) {
      bytes[i] = (byte) (((salt + offset + i) * 0x9e3779b97f4a7c15L) >>> 56);
    }
    return ByteBuffer.wrap(bytes);
  }

  private static HostAndPort address(Server server) {
    return HostAndPort.fromParts("127.0.0.1", server.getPort());
  }
}
