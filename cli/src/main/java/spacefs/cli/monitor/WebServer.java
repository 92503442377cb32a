package spacefs.cli.monitor;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import com.google.common.net.HostAndPort;
import com.google.common.net.InetAddresses;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.net.BindException;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import spacefs.cli.admin.Status;
import spacefs.cli.text.Json;
import spacefs.core.Threads;
import spacefs.core.UserError;

/**
 * Serves the routes. It asks nobody for a password, so it listens on loopback unless told
 * otherwise.
 */
public final class WebServer implements AutoCloseable {
  private static final int DEFAULT_PORT = 7080;
  private static final String TEXT = "text/plain";

  /** A server that has not given its status for this long is not healthy. */
  private static final Duration STALE = Duration.ofSeconds(10);

  @SuppressWarnings("ArrayRecordComponent") // It is never compared.
  private record Reply(int code, String type, byte[] body) {
    Reply(int code, String type, String body) {
      this(code, type, body.getBytes(UTF_8));
    }
  }

  private final HttpServer http;
  private final ExecutorService threads = Executors.newFixedThreadPool(4, Threads.named("http"));
  private final ScheduledExecutorService sampler =
      Executors.newSingleThreadScheduledExecutor(Threads.named("history"));
  private final History history = new History();
  private final Prometheus prometheus = new Prometheus();
  private volatile long sampledAtNanos = System.nanoTime();
  private volatile List<String> errors = List.of();

  /** With no address, takes port 7080 on loopback or, if another server has that, a free one. */
  public WebServer(@Nullable HostAndPort address) {
    System.setProperty("sun.net.httpserver.maxReqTime", "10");
    System.setProperty("sun.net.httpserver.maxRspTime", "30");
    System.setProperty("jdk.httpserver.maxConnections", "256");
    try {
      http = address == null ? onLoopback() : bind(address.getHost(), address.getPort());
    } catch (IOException e) {
      throw new UserError(
          "Cannot put the status page on "
              + Objects.toString(address, "loopback")
              + " ("
              + e.getMessage()
              + "); choose another address with --http, or give --no-http.",
          e);
    }
  }

  private static HttpServer onLoopback() throws IOException {
    try {
      return bind("127.0.0.1", DEFAULT_PORT);
    } catch (BindException e) {
      return bind("127.0.0.1", 0);
    }
  }

  private static HttpServer bind(String host, int port) throws IOException {
    return HttpServer.create(new InetSocketAddress(host, port), 0);
  }

  /** {@code hostName} stands for an address that means all of them. */
  public String url(String hostName) {
    InetSocketAddress at = http.getAddress();
    return "http://"
        + HostAndPort.fromParts(
            at.getAddress().isAnyLocalAddress() ? hostName : at.getHostString(), at.getPort())
        + "/";
  }

  public void start(Supplier<Status> server) {
    Threads.repeat(
        sampler,
        History.STEP,
        () -> {
          Status status = server.get();
          history.add(status.nodes());
          errors = status.errors();
          sampledAtNanos = System.nanoTime();
        });
    http.createContext("/", exchange -> send(exchange, answer(exchange, server)));
    http.setExecutor(threads);
    http.start();
  }

  private Reply answer(HttpExchange request, Supplier<Status> server) {
    if (!List.of("GET", "HEAD").contains(request.getRequestMethod())) {
      request.getResponseHeaders().set("Allow", "GET, HEAD");
      return new Reply(405, TEXT, "This page is read-only.\n");
    }
    if (!isMeantForUs(request.getRequestHeaders().getFirst("Host"))) {
      return new Reply(
          403, TEXT, "This page is on loopback; ask for it as localhost, or serve with --http.\n");
    }
    return switch (request.getRequestURI().getPath()) {
      case "/" -> new Reply(200, "text/html", resource("index.html"));
      case "/page.css" -> new Reply(200, "text/css", resource("page.css"));
      case "/page.js" -> new Reply(200, "text/javascript", resource("page.js"));
      case "/status.json" ->
          new Reply(
              200,
              "application/json",
              Json.line(Map.of("status", server.get(), "history", history.samples())));
      case "/metrics" -> new Reply(200, TEXT + "; version=0.0.4", prometheus.render(server.get()));
      case "/health" -> health();
      default -> new Reply(404, TEXT, "There is no such page; try /, /metrics or /health.\n");
    };
  }

  /** From the last sample, so that it answers even when the server is stuck. */
  private Reply health() {
    List<String> found =
        System.nanoTime() - sampledAtNanos > STALE.toNanos()
            ? List.of("The server is stuck; check the disk of its export.")
            : errors;
    return found.isEmpty()
        ? new Reply(200, TEXT, "ok\n")
        : new Reply(503, TEXT, String.join("\n", found) + "\n");
  }

  /** Keeps a web site from reading a loopback page by pointing its own name at this machine. */
  private boolean isMeantForUs(@Nullable String hostHeader) {
    if (hostHeader == null || !http.getAddress().getAddress().isLoopbackAddress()) {
      return true;
    }
    String host = hostHeader.replaceFirst(":\\d+$", "");
    return host.equals("localhost")
        || host.equals(http.getAddress().getHostString())
        || InetAddresses.isUriInetAddress(host);
  }

  private static void send(HttpExchange exchange, Reply reply) throws IOException {
    try (exchange) {
      exchange.getResponseHeaders().set("Content-Type", reply.type() + "; charset=utf-8");
      exchange.getResponseHeaders().set("Content-Security-Policy", "default-src 'self'");
      exchange.getResponseHeaders().set("X-Content-Type-Options", "nosniff");
      exchange.getResponseHeaders().set("Cache-Control", "no-store");
      boolean head = exchange.getRequestMethod().equals("HEAD");
      exchange.sendResponseHeaders(reply.code(), head ? -1 : reply.body().length);
      if (!head) {
        exchange.getResponseBody().write(reply.body());
      }
    }
  }

  static byte[] resource(String name) {
    try (InputStream in = requireNonNull(WebServer.class.getResourceAsStream(name), name)) {
      return in.readAllBytes();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  @Override
  public void close() {
    http.stop(0);
    sampler.shutdownNow();
    threads.shutdownNow();
  }
}
