package spacefs.rpc;

import com.google.common.net.HostAndPort;
import io.grpc.ManagedChannel;
import io.grpc.Server;
import io.grpc.ServerServiceDefinition;
import java.util.List;
import java.util.concurrent.Executor;

/**
 * Makes connections and accepts them. Handlers and callbacks may run on the network's own threads,
 * so none may block.
 */
public interface Transport {
  /** The most that one message may hold. */
  int MAX_MESSAGE_BYTES = 16 << 20;

  /** Returns a channel with a connection of its own. The caller shuts it down. */
  ManagedChannel connect(HostAndPort address);

  /** Returns a data connection that can be sent on at once. If it cannot be opened, it closes. */
  Line dial(HostAndPort address, Line.Listener listener);

  /**
   * Starts serving calls and data connections on one port; port 0 takes a free one. The caller
   * shuts the server down.
   *
   * @throws spacefs.core.UserError if the address cannot be had
   */
  Server listen(HostAndPort address, List<ServerServiceDefinition> services, Line.Acceptor lines);

  /** The network's own threads. What they send in one turn goes out together, and wakes nobody. */
  Executor threads();
}
