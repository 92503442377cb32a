package spacefs.rpc;

import java.nio.ByteBuffer;
import java.util.function.UnaryOperator;

/** A line whose messages pass through a test's hands. */
public record ChangedLine(Line line, UnaryOperator<Line.Message> change) implements Line {
  /** Uses the message up. */
  public static byte[] bytesOf(Message message) {
    ByteBuffer all = ByteBuffer.allocate(message.sizeBytes());
    message.parts().forEach(all::put);
    message.release().run();
    return all.array();
  }

  @Override
  public void send(Message message) {
    line.send(change.apply(message));
  }

  @Override
  public boolean isReady() {
    return line.isReady();
  }

  @Override
  public void setReading(boolean reading) {
    line.setReading(reading);
  }

  @Override
  public void close() {
    line.close();
  }
}
