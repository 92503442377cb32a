package spacefs.bench;

import com.google.common.net.HostAndPort;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.ByteBuffer;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.util.Deque;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.LockSupport;

/**
 * A long link without netem: it relays TCP from a loopback port, and holds each byte for a fixed
 * time in both directions. Its arguments are the port, the target and the delay in milliseconds.
 */
public final class DelayRelay {
  private static final int CHUNK_BYTES = 256 << 10;
  private static final int MAX_CHUNKS = 512;

  private record Chunk(long dueNanos, ByteBuffer bytes) {}

  private interface Pump {
    void run() throws IOException, InterruptedException;
  }

  private DelayRelay() {}

  public static void main(String[] args) throws IOException {
    HostAndPort target = HostAndPort.fromString(args[1]);
    long delayNanos = TimeUnit.MILLISECONDS.toNanos(Long.parseLong(args[2]));
    InetAddress loopback = InetAddress.getLoopbackAddress();
    try (ServerSocketChannel listener = ServerSocketChannel.open()) {
      listener.bind(new InetSocketAddress(loopback, Integer.parseInt(args[0])));
      System.out.println("Relaying");
      while (listener.isOpen()) {
        SocketChannel near = listener.accept();
        SocketChannel far =
            SocketChannel.open(new InetSocketAddress(target.getHost(), target.getPort()));
        relay(near, far, delayNanos);
        relay(far, near, delayNanos);
      }
    }
  }

  private static void relay(SocketChannel from, SocketChannel to, long delayNanos)
      throws IOException {
    to.socket().setTcpNoDelay(true);
    BlockingQueue<Chunk> travelling = new ArrayBlockingQueue<>(MAX_CHUNKS);
    Deque<ByteBuffer> spare = new ConcurrentLinkedDeque<>();
    start(
        from,
        () -> {
          for (int count = 0; count >= 0; ) {
            ByteBuffer used = spare.pollFirst();
            ByteBuffer bytes = used != null ? used.clear() : ByteBuffer.allocateDirect(CHUNK_BYTES);
            count = readOrEnd(from, bytes);
            travelling.put(new Chunk(System.nanoTime() + delayNanos, bytes.flip()));
          }
        });
    start(
        to,
        () -> {
          for (Chunk chunk = travelling.take();
              chunk.bytes.hasRemaining();
              chunk = travelling.take()) {
            while (chunk.dueNanos - System.nanoTime() > 0) {
              LockSupport.parkNanos(chunk.dueNanos - System.nanoTime());
            }
            while (chunk.bytes.hasRemaining()) {
              to.write(chunk.bytes);
            }
            spare.addFirst(chunk.bytes);
          }
        });
  }

  private static int readOrEnd(SocketChannel from, ByteBuffer into) {
    try {
      return from.read(into);
    } catch (IOException reset) {
      return -1;
    }
  }

  /** Runs the pump on a thread of its own, and then closes the socket. */
  private static void start(SocketChannel socket, Pump pump) {
    new Thread(
            () -> {
              try (socket) {
                pump.run();
              } catch (IOException | InterruptedException e) {
                System.out.println("A connection ended: " + e);
              }
            })
        .start();
  }
}
