package spacefs.cli;

import com.google.common.net.HostAndPort;
import com.google.common.util.concurrent.Uninterruptibles;
import io.grpc.ConnectivityState;
import io.grpc.ManagedChannel;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.file.Path;
import java.time.Duration;
import spacefs.core.UserError;
import spacefs.rpc.TlsTransport;

/** Tries an address, and throws {@link UserError} with what to do if it cannot be used. */
final class Probe {
  private static final int CONNECT_MILLIS = 3000;
  private static final Duration HANDSHAKE = Duration.ofSeconds(15);

  private Probe() {}

  static void connect(HostAndPort address, String cure) {
    if (!Addresses.resolves(address)) {
      throw new UserError("There is no host named " + address.getHost() + "; check the spelling.");
    }
    try (Socket socket = new Socket()) {
      socket.connect(new InetSocketAddress(address.getHost(), address.getPort()), CONNECT_MILLIS);
    } catch (IOException e) {
      throw new UserError(
          "Cannot reach " + address + " (" + e.getMessage() + "); " + cure + ".", e);
    }
  }

  /** Goes as far as the handshake, and returns a sentence that says so. */
  static String withKey(HostAndPort server, Path key) {
    connect(server, "start spacefs serve there, and open that port in its firewall");
    ManagedChannel channel = new TlsTransport(key).connect(server);
    try {
      long deadline = System.nanoTime() + HANDSHAKE.toNanos();
      while (System.nanoTime() - deadline < 0) {
        ConnectivityState state = channel.getState(true);
        if (state == ConnectivityState.READY) {
          return server + " accepts the key.";
        }
        if (state == ConnectivityState.TRANSIENT_FAILURE) {
          throw new UserError(
              server
                  + " has another key, or is not a spacefs server; copy the server's key to "
                  + key
                  + ".");
        }
        Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(10));
      }
      throw new UserError(
          server
              + " takes connections but says nothing; see whether it is stopped or short of memory.");
    } finally {
      channel.shutdownNow();
    }
  }
}
