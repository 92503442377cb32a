package spacefs.cli.control;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Iterables;
import com.google.gson.JsonElement;
import java.io.EOFException;
import java.io.IOException;
import java.net.UnixDomainSocketAddress;
import java.nio.channels.SocketChannel;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Semaphore;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.slf4j.LoggerFactory;
import spacefs.core.UserError;
import spacefs.fuse.MountTable;

/** A command's way to one daemon. A refusal or a failure there is a {@link UserError} here. */
public final class ControlClient {
  private final Path socket;
  private final int owner;
  private final String name;

  ControlClient(Path socket, int owner, String name) {
    this.socket = socket;
    this.owner = owner;
    this.name = name;
  }

  public static ControlClient of(MountTable.Row mount) {
    return new ControlClient(Sockets.of(mount), mount.owner(), mount.mountPoint().toString());
  }

  /** Whether a daemon holds the socket. A frozen one counts. */
  public boolean isListening() {
    try {
      SocketChannel.open(UnixDomainSocketAddress.of(socket)).close();
      return true;
    } catch (IOException e) {
      return false;
    }
  }

  /** Makes a call that answers with one item. */
  public <T> T ask(String command, Object arguments, Class<T> type) {
    List<T> items = new ArrayList<>();
    call(command, arguments, type, items::add);
    return requireNonNull(Iterables.getOnlyElement(items));
  }

  /** Makes a call, passes on each item as it comes, and returns when the handler has. */
  public <T> void call(String command, Object arguments, Class<T> type, Consumer<T> items) {
    try (Stream<T> replies = open(command, arguments, type)) {
      replies.forEach(items);
    }
  }

  /** Makes a call whose items are read one by one. Closing the stream hangs up. */
  @SuppressWarnings("MustBeClosedChecker")
  public <T> Stream<T> open(String command, Object arguments, Class<T> type) {
    ControlConnection connection = connect();
    try {
      connection.write(
          new ControlConnection.Request(
              ControlConnection.VERSION,
              ControlConnection.NEWEST_VERSION,
              command,
              ControlConnection.GSON.toJsonTree(arguments)));
    } catch (IOException e) {
      // The daemon refused before it had read everything. Its reason follows.
      LoggerFactory.getLogger(ControlClient.class).debug("The request was cut short", e);
    }
    return Stream.generate(() -> next(connection))
        .takeWhile(Optional::isPresent)
        .map(item -> ControlConnection.GSON.fromJson(item.orElseThrow(), type))
        .onClose(connection::close);
  }

  @Override
  public String toString() {
    return name;
  }

  private ControlConnection connect() {
    try {
      ControlConnection connection =
          new ControlConnection(
              SocketChannel.open(UnixDomainSocketAddress.of(socket)),
              new Semaphore(Integer.MAX_VALUE));
      if (LocalUser.numberOf(connection.peer().user()) != owner) {
        connection.close();
        throw new UserError(
            socket
                + " belongs to somebody other than the owner of "
                + name
                + "; have root remove it.");
      }
      return connection;
    } catch (IOException e) {
      throw new UserError(
          "The daemon of " + name + " is not running; mount it again, which also replays its log.",
          e);
    }
  }

  private Optional<JsonElement> next(ControlConnection connection) {
    try {
      ControlConnection.Reply reply = connection.read(ControlConnection.Reply.class);
      if (reply == null) {
        throw new EOFException();
      }
      if (reply.error() != null) {
        throw new UserError(reply.error());
      }
      return Optional.ofNullable(reply.item());
    } catch (IOException e) {
      throw new UserError(
          "The daemon of "
              + name
              + " ended before it had answered; see daemon.log in its state directory.",
          e);
    }
  }
}
