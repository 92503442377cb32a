package spacefs.node.session;

import com.google.common.base.Throwables;
import com.google.common.net.HostAndPort;
import io.grpc.Status;
import java.net.UnknownHostException;
import java.util.List;
import javax.net.ssl.SSLException;

/** Says why a server could not be attached to, and what to do about it. */
final class AttachFailure {
  private AttachFailure() {}

  static String explain(HostAndPort server, Status status) {
    List<Throwable> causes =
        status.getCause() == null ? List.of() : Throwables.getCausalChain(status.getCause());
    if (causes.stream().anyMatch(cause -> cause instanceof SSLException)) {
      return "The server at "
          + server
          + " does not share this key; copy the server's key file to this node and name it with --key.";
    }
    if (status.getCode() == Status.Code.UNIMPLEMENTED) {
      return "The server at "
          + server
          + " does not speak this release's protocol; run the same release of spacefs on both.";
    }
    String why =
        causes.stream().anyMatch(cause -> cause instanceof UnknownHostException)
            ? "no such host"
            : status.getCode() == Status.Code.DEADLINE_EXCEEDED
                ? "no answer"
                : "the connection failed";
    return "Cannot reach a spacefs server at "
        + server
        + " ("
        + why
        + "); check the address, that `spacefs serve` is running there, and that its port is open.";
  }
}
