package spacefs.fuse.kernel;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.ByteString;
import java.lang.reflect.Proxy;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.function.BiFunction;
import java.util.function.Function;
import org.junit.jupiter.api.Test;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.vfs.DirectorySink;
import spacefs.vfs.Entry;
import spacefs.vfs.FileSystem;
import spacefs.vfs.Opened;
import spacefs.vfs.Stat;

class DispatcherTest {
  private static final Stat STAT =
      new Stat(9, 0100644, 1, 0, 0, 0, 0, 0, Instant.EPOCH, Instant.EPOCH, Instant.EPOCH, null, 0);

  private final ByteBuffer sent = ByteBuffer.allocate(Reply.CAPACITY_BYTES);
  private final Reply reply = new Reply(sent);
  private final List<String> calls = new ArrayList<>();

  /** A filesystem that answers each call, by name, with what {@code answers} gives. */
  static FileSystem fileSystem(BiFunction<String, Object[], Object> answers) {
    return (FileSystem)
        Proxy.newProxyInstance(
            FileSystem.class.getClassLoader(),
            new Class<?>[] {FileSystem.class},
            (proxy, method, args) -> answers.apply(method.getName(), args));
  }

  @Test
  void anyBytesGetAnErrnoAndNeverAnUnexpectedFailure() {
    Dispatcher dispatcher =
        new Dispatcher(
            fileSystem(
                (name, args) -> {
                  throw new FsException(Errno.EROFS);
                }),
            false,
            true);
    Random random = new Random(1);
    Set<Integer> errors = new HashSet<>();
    for (int i = 0; i < 100_000; i++) {
      byte[] arguments = new byte[random.nextInt(120)];
      // Mostly zeros, so that lengths are often plausible and decoding goes deep.
      for (int noise = random.nextInt(arguments.length + 1); noise > 0; noise -= 3) {
        arguments[random.nextInt(arguments.length)] = (byte) random.nextInt();
      }
      dispatcher.answer(request(random.nextInt(56), arguments), reply);
      errors.add(-sent.getInt(4));
    }
    assertThat(errors)
        .containsExactlyInAnyOrder(0, Errno.EROFS, Errno.EINVAL, Errno.ENOSYS, Errno.ENOTTY);
  }

  @Test
  void aLostCreateIsReleasedAndForgotten() {
    answer(
        Opcode.CREATE,
        new byte[17],
        args -> new FileSystem.Created(new Entry(7, STAT, 0), new Opened(3, false)));
    assertThat(reply.finish()).isEqualTo(Reply.HEADER_BYTES + Reply.ENTRY_BYTES + 16);
    assertThat(calls).isEmpty();
    reply.takeBack();
    assertThat(calls).containsExactly("release[7, 3]", "forget[7, 1]");
  }

  @Test
  void aListingThatFailsHalfWayGivesItsLookupsBack() {
    byte[] readIn = new byte[40];
    readIn[17] = 16;
    answer(
        Opcode.READDIRPLUS,
        readIn,
        args -> {
          DirectorySink sink = (DirectorySink) args[3];
          sink.add(ByteString.copyFromUtf8("."), 1, 0, 1, new Entry(5, STAT, 0));
          sink.add(ByteString.copyFromUtf8("a"), 9, 0, 2, new Entry(7, STAT, 0));
          throw new IllegalStateException("a bug");
        });
    assertThat(sent.getInt(4)).isEqualTo(-Errno.EIO);
    assertThat(reply.finish()).isEqualTo(Reply.HEADER_BYTES);
    assertThat(calls).containsExactly("forget[5, 1]", "forget[7, 1]");
  }

  private void answer(int opcode, byte[] arguments, Function<Object[], Object> result) {
    FileSystem fs =
        fileSystem(
            (name, args) ->
                name.equals("forget") || name.equals("release")
                    ? calls.add(name + Arrays.toString(args))
                    : result.apply(args));
    new Dispatcher(fs, false, true).answer(request(opcode, arguments), reply);
  }

  private static Request request(int opcode, byte[] arguments) {
    ByteBuffer message =
        ByteBuffer.allocate(Request.HEADER_BYTES + arguments.length).order(ByteOrder.nativeOrder());
    return new Request(message.putInt(4, opcode).put(Request.HEADER_BYTES, arguments));
  }
}
