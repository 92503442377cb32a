package spacefs.fuse.kernel;

import org.jspecify.annotations.Nullable;
import spacefs.memory.Pages;

/** One thread's memory for a request and its reply, laid out so that file data starts on a page. */
final class Buffers implements AutoCloseable {
  private static final int PAGE_BYTES = 4096;
  private static final int HALF_BYTES = Request.MAX_DATA_BYTES + 2 * PAGE_BYTES;
  private static final int WRITE_IN_BYTES = 40;
  private static final int REQUEST_AT = PAGE_BYTES - Request.HEADER_BYTES - WRITE_IN_BYTES;
  private static final int REPLY_AT = HALF_BYTES + PAGE_BYTES - Reply.HEADER_BYTES;

  private final Device device;
  private final Pages pages = new Pages(2 * HALF_BYTES);
  final Reply reply = new Reply(pages.slice(REPLY_AT, Reply.CAPACITY_BYTES));

  Buffers(Device device) {
    this.device = device;
  }

  /** Waits for a request, which is good until the next one. Returns null once the mount is gone. */
  @Nullable Request receive() {
    int length = device.read(pages.address(REQUEST_AT), HALF_BYTES - REQUEST_AT);
    return length < Request.HEADER_BYTES ? null : new Request(pages.slice(REQUEST_AT, length));
  }

  void spin(long nanos) {
    device.spin(pages, nanos);
  }

  void sendReply() {
    if (device.write(pages.address(REPLY_AT), reply.finish()) != 0) {
      reply.takeBack();
    }
  }

  @Override
  public void close() {
    pages.close();
  }
}
