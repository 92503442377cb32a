package spacefs.cli.control;

import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.ConcurrentHashMultiset;
import com.google.common.collect.Multiset;
import com.google.common.util.concurrent.Uninterruptibles;
import com.google.gson.JsonParseException;
import java.io.IOException;
import java.net.StandardProtocolFamily;
import java.net.UnixDomainSocketAddress;
import java.nio.channels.ServerSocketChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.Semaphore;
import jdk.net.UnixDomainPrincipal;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.FsException;
import spacefs.core.Threads;
import spacefs.core.UserError;

/** A daemon's control socket. Any local user may connect; each handler decides who may do what. */
public final class ControlServer implements AutoCloseable {
  private static final Logger log = LoggerFactory.getLogger(ControlServer.class);
  private static final int MAX_CALLS_PER_USER = 1024;

  /** For all long requests together, so that no user can fill the daemon's heap. */
  private static final int MAX_REQUEST_BYTES = 32 << 20;

  private static final Duration LAST_REPLIES = Duration.ofSeconds(1);

  /**
   * Serves a call on a thread of its own. It may block, and refuses by throwing {@link UserError}.
   */
  public interface Handler {
    void handle(ControlCall call);
  }

  private final Map<String, Handler> handlers = new ConcurrentHashMap<>();
  private final Multiset<Integer> callers = ConcurrentHashMultiset.create();
  private final ExecutorService threads = Executors.newCachedThreadPool(Threads.named("control"));
  private final Semaphore requestBytes = new Semaphore(MAX_REQUEST_BYTES);
  private Runnable stopListening = () -> {};

  public void on(String command, Handler handler) {
    checkState(handlers.put(command, handler) == null, "two handlers for %s", command);
  }

  /** Starts taking calls at a path from {@link Sockets}, in place of any dead daemon's socket. */
  public void listen(Path socket) {
    LocalUser.claimDirectory(requireNonNull(socket.getParent()), "rwxr-xr-x");
    try {
      // Nobody must find it before it listens, and take it for a dead one.
      Path draft = socket.resolveSibling("new-" + ProcessHandle.current().pid());
      Files.deleteIfExists(draft);
      ServerSocketChannel listener = ServerSocketChannel.open(StandardProtocolFamily.UNIX);
      listener.bind(UnixDomainSocketAddress.of(draft), MAX_CALLS_PER_USER);
      openToAll(draft);
      Object ours = Files.getAttribute(draft, "unix:ino");
      Files.move(draft, socket, StandardCopyOption.ATOMIC_MOVE);
      stopListening = () -> remove(listener, socket, ours);
      threads.execute(() -> accept(listener));
      Threads.each("control-socket").execute(() -> keepYoung(listener, socket));
    } catch (IOException e) {
      throw new UserError(
          "Cannot make the control socket "
              + socket
              + "; check that its filesystem is writable and not full.",
          e);
    }
  }

  private static void openToAll(Path socket) throws IOException {
    Files.setPosixFilePermissions(socket, PosixFilePermissions.fromString("rw-rw-rw-"));
  }

  /** The cleaner of /tmp deletes old files, and cannot tell that a renamed socket is in use. */
  private static void keepYoung(ServerSocketChannel listener, Path socket) {
    try {
      while (listener.isOpen()) {
        openToAll(socket);
        Uninterruptibles.sleepUninterruptibly(Duration.ofHours(1));
      }
    } catch (IOException e) {
      log.debug("Cannot renew {}", socket, e);
    }
  }

  /** A later mount may have got the same device number, and with it the socket's name. */
  private static void remove(ServerSocketChannel listener, Path socket, Object ours) {
    try (listener) {
      if (Files.getAttribute(socket, "unix:ino").equals(ours)) {
        Files.delete(socket);
      }
    } catch (IOException e) {
      log.debug("Cannot remove {}", socket, e);
    }
  }

  private void accept(ServerSocketChannel listener) {
    while (listener.isOpen()) {
      try {
        ControlConnection connection = new ControlConnection(listener.accept(), requestBytes);
        threads.execute(() -> serve(connection));
      } catch (IOException | RejectedExecutionException e) {
        // Closed, or out of descriptors for now.
        Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(listener.isOpen() ? 100 : 0));
      }
    }
  }

  private void serve(ControlConnection connection) {
    try (connection) {
      UnixDomainPrincipal peer = connection.peer();
      Integer uid = LocalUser.numberOf(peer.user());
      try {
        if (callers.add(uid, 1) >= MAX_CALLS_PER_USER) {
          throw new UserError(
              "You have "
                  + MAX_CALLS_PER_USER
                  + " spacefs commands waiting on this daemon; let some finish.");
        }
        ControlConnection.Request request = connection.read(ControlConnection.Request.class);
        if (request != null) {
          run(
              handlerFor(request),
              new ControlCall(
                  connection, request.arguments(), uid, LocalUser.numberOf(peer.group())),
              connection);
        }
        connection.write(new ControlConnection.Reply(null, null));
      } catch (RuntimeException e) {
        connection.write(new ControlConnection.Reply(null, explain(e)));
      } finally {
        callers.remove(uid);
      }
    } catch (IOException e) {
      log.debug("A command hung up", e);
    }
  }

  private Handler handlerFor(ControlConnection.Request request) {
    if (request.version() > ControlConnection.NEWEST_VERSION) {
      throw new UserError(
          "The daemon is too old for this spacefs; use the release that started it, or restart it.");
    }
    if (Math.max(request.version(), request.newestVersion()) < ControlConnection.VERSION) {
      throw new UserError(
          "This spacefs is too old for the daemon; use the release that started the daemon.");
    }
    Handler handler = request.command() == null ? null : handlers.get(request.command());
    if (handler == null) {
      throw new UserError(
          "The daemon does not know this command; use the version of spacefs that started it.");
    }
    return handler;
  }

  private void run(Handler handler, ControlCall call, ControlConnection connection) {
    threads.execute(
        () -> {
          try {
            connection.awaitHangUp();
          } catch (IOException e) {
            log.trace("A control connection ended", e);
          }
          call.hungUp().complete(true);
        });
    handler.handle(call);
  }

  private static String explain(RuntimeException failure) {
    if (failure instanceof UserError || failure instanceof FsException) {
      return String.valueOf(failure.getMessage());
    }
    if (failure instanceof JsonParseException) {
      return "The daemon cannot read this request; use the version of spacefs that started it.";
    }
    log.error("A command failed unexpectedly", failure);
    return "The daemon failed unexpectedly (" + failure + "); its log has the details.";
  }

  /** Takes no more calls, and gives those under way a moment to send their last reply. */
  @Override
  public void close() {
    stopListening.run();
    threads.shutdown();
    if (!Uninterruptibles.awaitTerminationUninterruptibly(threads, LAST_REPLIES)) {
      threads.shutdownNow();
    }
  }
}
