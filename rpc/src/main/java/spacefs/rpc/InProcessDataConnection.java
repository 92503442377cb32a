package spacefs.rpc;

import static java.util.Objects.requireNonNull;

import com.google.common.util.concurrent.MoreExecutors;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayDeque;
import java.util.concurrent.Executor;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;

/** A data connection within one process. The receiver reads the sender's own memory. */
final class InProcessDataConnection {
  final End near;
  final End far;
  private boolean closed;

  /** Both ends get their listeners before either sends. */
  InProcessDataConnection(Executor threads) {
    near = new End(threads);
    far = new End(threads);
  }

  synchronized boolean isClosed() {
    return closed;
  }

  /** Its queue holds what the other end has sent. The data connection's monitor guards both. */
  final class End implements Line {
    private final Executor caller;
    private final ArrayDeque<Message> arrived = new ArrayDeque<>();
    private int arrivedBytes;
    private boolean reading = true;
    private volatile @Nullable Listener listener;

    End(Executor threads) {
      caller = MoreExecutors.newSequentialExecutor(threads);
    }

    void listen(Listener listener) {
      this.listener = listener;
    }

    @Override
    public void send(Message message) {
      End to = other();
      synchronized (InProcessDataConnection.this) {
        if (closed) {
          message.release().run();
          return;
        }
        to.arrived.add(message);
        to.arrivedBytes += message.sizeBytes();
      }
      to.caller.execute(to::deliver);
    }

    @Override
    public boolean isReady() {
      synchronized (InProcessDataConnection.this) {
        return other().arrivedBytes < UNSENT_BYTES;
      }
    }

    @Override
    public void setReading(boolean reading) {
      synchronized (InProcessDataConnection.this) {
        this.reading = reading;
      }
      caller.execute(this::deliver);
    }

    @Override
    public void close() {
      end(new IOException("closed"));
    }

    private void end(IOException cause) {
      synchronized (InProcessDataConnection.this) {
        if (closed) {
          return;
        }
        closed = true;
        for (End end : new End[] {near, far}) {
          end.arrived.forEach(message -> message.release().run());
          end.arrived.clear();
          end.caller.execute(() -> end.tellClosed(cause));
        }
      }
    }

    private End other() {
      return this == near ? far : near;
    }

    private void deliver() {
      for (Message message = next(); message != null; message = next()) {
        try {
          for (ByteBuffer part : message.parts()) {
            requireNonNull(listener).onBytes(part);
          }
        } catch (IOException e) {
          end(e);
        } catch (RuntimeException e) {
          LoggerFactory.getLogger(InProcessDataConnection.class)
              .error("Closing a line for blocks", e);
          close();
        } finally {
          message.release().run();
        }
      }
    }

    private @Nullable Message next() {
      synchronized (InProcessDataConnection.this) {
        Message message = reading ? arrived.poll() : null;
        if (message != null) {
          boolean wasFull = arrivedBytes >= UNSENT_BYTES;
          arrivedBytes -= message.sizeBytes();
          if (wasFull && arrivedBytes < UNSENT_BYTES) {
            other().caller.execute(() -> requireNonNull(other().listener).onReady());
          }
        }
        return message;
      }
    }

    private void tellClosed(IOException cause) {
      if (listener != null) {
        listener.onClose(cause);
      }
    }
  }
}
