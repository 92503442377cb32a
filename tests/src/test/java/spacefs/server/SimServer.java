package spacefs.server;

import java.nio.ByteBuffer;
import java.util.random.RandomGenerator;
import spacefs.core.BlockKey;
import spacefs.core.Store;
import spacefs.rpc.Transport;
import spacefs.runtime.Scheduler;
import spacefs.server.export.ServerState;

/** Opens the shipped server to the simulation, which is in the node's package. */
public final class SimServer implements AutoCloseable {
  private final StorageServer server;

  public SimServer(
      ServerConfig config,
      Transport transport,
      Scheduler scheduler,
      RandomGenerator random,
      Store store) {
    config.stateDir().resolve("server").toFile().mkdirs();
    server =
        new StorageServer(
            config,
            transport,
            new ServerState(config.stateDir(), store, random),
            scheduler,
            random);
  }

  public void readBlock(BlockKey key, ByteBuffer into) {
    server.readBlock(key, into);
  }

  @Override
  public void close() {
    server.close();
  }
}
