package spacefs.cli.control;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import com.google.gson.JsonElement;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.SocketChannel;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicInteger;
import jdk.net.ExtendedSocketOptions;
import jdk.net.UnixDomainPrincipal;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;
import spacefs.cli.text.Sizes;
import spacefs.core.UserError;

/** One control connection. One thread may read while others write. */
final class ControlConnection implements AutoCloseable {
  /** The oldest version of the calls that this release makes and serves. */
  static final int VERSION = 1;

  /** The newest. New commands and new fields need no new version; a changed meaning does. */
  static final int NEWEST_VERSION = 1;

  static final Gson GSON = new GsonBuilder().disableHtmlEscaping().create();
  private static final int MAX_MESSAGE_BYTES = 16 << 20;
  private static final int STEP_BYTES = 16 << 10;

  /**
   * What a command sends, once.
   *
   * @param version the oldest that the command speaks
   * @param newestVersion the newest, or zero if that is the oldest
   */
  record Request(
      int version, int newestVersion, @Nullable String command, @Nullable JsonElement arguments) {}

  /** What a daemon sends: any number of items, and then an error or, with neither, success. */
  record Reply(@Nullable JsonElement item, @Nullable String error) {}

  private final SocketChannel channel;
  private final ByteBuffer received = ByteBuffer.allocate(8192).flip();

  private final Semaphore budget;
  private final AtomicInteger chargedBytes = new AtomicInteger();

  /** Long messages draw on {@code budget}, in bytes, until a refund or the close. */
  ControlConnection(SocketChannel channel, Semaphore budget) {
    this.budget = budget;
    this.channel = channel;
  }

  /** Who is at the other end, as the kernel tells it. */
  UnixDomainPrincipal peer() throws IOException {
    return channel.getOption(ExtendedSocketOptions.SO_PEERCRED);
  }

  synchronized void write(Object message) throws IOException {
    ByteBuffer bytes = UTF_8.encode(GSON.toJson(message) + "\n");
    while (bytes.hasRemaining()) {
      channel.write(bytes);
    }
  }

  /** Returns null once the other end has hung up. */
  <T> @Nullable T read(Class<T> type) throws IOException {
    ByteArrayOutputStream text = new ByteArrayOutputStream();
    while (text.size() < MAX_MESSAGE_BYTES) {
      if (!received.hasRemaining()) {
        int count = channel.read(received.clear());
        received.flip();
        if (count < 0) {
          return null;
        }
      }
      int start = received.position();
      int limit = Math.min(received.limit(), start + STEP_BYTES - text.size() % STEP_BYTES);
      int end = start;
      while (end < limit && received.array()[end] != '\n') {
        end++;
      }
      text.write(received.array(), start, end - start);
      if (end < limit) {
        received.position(end + 1);
        return GSON.fromJson(text.toString(UTF_8), type);
      }
      received.position(end);
      if (text.size() % STEP_BYTES == 0) {
        if (!budget.tryAcquire(STEP_BYTES)) {
          throw new UserError(
              "The daemon is busy with other long lists of files; try again when they are done.");
        }
        chargedBytes.addAndGet(STEP_BYTES);
      }
    }
    throw new UserError(
        "A message to or from the daemon is over "
            + Sizes.format(MAX_MESSAGE_BYTES)
            + "; name fewer files at a time.");
  }

  /** Returns when either end closes, since a command sends nothing after its request. */
  void awaitHangUp() throws IOException {
    channel.read(received.clear());
  }

  void refund() {
    budget.release(chargedBytes.getAndSet(0));
  }

  @Override
  public void close() {
    refund();
    try {
      channel.close();
    } catch (IOException e) {
      LoggerFactory.getLogger(ControlConnection.class)
          .debug("Closing a control connection failed", e);
    }
  }
}
