package spacefs.bench;

import com.google.common.net.HostAndPort;
import java.io.IOException;
import java.lang.reflect.Method;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.util.Deque;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.LockSupport;
import jnr.ffi.LibraryLoader;
import jnr.ffi.Pointer;
import org.jspecify.annotations.Nullable;

/**
 * A long link without netem: it relays TCP from a loopback port, and holds each byte for a fixed
 * time in both directions. Its arguments are the port, the target and the delay in milliseconds.
 *
 * <p>A real link takes no processor time from the hosts at its ends. So the bytes wait in pipes,
 * which they enter and leave without being copied.
 */
public final class DelayRelay {
  /** What its JVM needs, to learn a socket's descriptor. */
  static final String JAVA_OPTION = "--add-opens=java.base/sun.nio.ch=ALL-UNNAMED";

  private static final int PIPE_BYTES = 1 << 20;
  private static final int MAX_CHUNKS = 128;
  private static final int F_SETPIPE_SZ = 1031;
  private static final Calls C = LibraryLoader.create(Calls.class).failImmediately().load("c");

  /** Public for jnr-ffi's sake. */
  public interface Calls {
    int pipe(int[] ends);

    int fcntl(int fd, int command, int argument);

    long splice(int from, @Nullable Pointer at, int to, @Nullable Pointer into, long most, int how);
  }

  private record Pipe(int outlet, int inlet) {
    static Pipe open() throws IOException {
      int[] ends = new int[2];
      if (C.pipe(ends) < 0 || C.fcntl(ends[1], F_SETPIPE_SZ, PIPE_BYTES) < 0) {
        throw new IOException("cannot make a pipe");
      }
      return new Pipe(ends[0], ends[1]);
    }
  }

  /** The last has no bytes. */
  private record Chunk(long dueNanos, Pipe pipe, long bytes) {}

  private interface Pump {
    void run(int socket) throws IOException, InterruptedException;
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
    Deque<Pipe> spare = new ConcurrentLinkedDeque<>();
    start(
        from,
        socket -> {
          for (long count = 1; count > 0; ) {
            Pipe used = spare.pollFirst();
            Pipe pipe = used != null ? used : Pipe.open();
            count = C.splice(socket, null, pipe.inlet, null, PIPE_BYTES, 0);
            travelling.put(new Chunk(System.nanoTime() + delayNanos, pipe, count));
          }
        });
    start(
        to,
        socket -> {
          for (Chunk chunk = travelling.take(); chunk.bytes > 0; chunk = travelling.take()) {
            while (chunk.dueNanos - System.nanoTime() > 0) {
              LockSupport.parkNanos(chunk.dueNanos - System.nanoTime());
            }
            for (long left = chunk.bytes, sent; left > 0; left -= sent) {
              sent = C.splice(chunk.pipe.outlet, null, socket, null, left, 0);
              if (sent < 0) {
                throw new IOException("cannot send");
              }
            }
            spare.addFirst(chunk.pipe);
          }
        });
  }

  /** Runs the pump on a thread of its own, and then ends the connection. */
  private static void start(SocketChannel socket, Pump pump) {
    new Thread(
            () -> {
              try {
                Method descriptor = socket.getClass().getMethod("getFDVal");
                descriptor.setAccessible(true);
                pump.run((int) descriptor.invoke(socket));
                socket.shutdownInput().shutdownOutput();
              } catch (IOException | InterruptedException | ReflectiveOperationException e) {
                System.out.println("A connection ended: " + e);
              }
            })
        .start();
  }
}
