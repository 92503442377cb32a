package spacefs.fuse.jnr;

import com.google.protobuf.ByteString;
import com.kenai.jffi.CallContext;
import com.kenai.jffi.CallingConvention;
import com.kenai.jffi.Invoker;
import com.kenai.jffi.Type;
import jnr.ffi.Memory;
import jnr.ffi.Pointer;
import org.jspecify.annotations.Nullable;
import ru.serce.jnrfuse.struct.FileStat;
import spacefs.vfs.DirectorySink;
import spacefs.vfs.Entry;
import spacefs.vfs.Names;

/**
 * Passes a listing to libfuse's {@code fuse_fill_dir_t}, which tells only afterwards that it is
 * full.
 */
final class Filler implements DirectorySink {
  private static final CallContext SIGNATURE =
      CallContext.getCallContext(
          Type.SINT,
          new Type[] {Type.POINTER, Type.POINTER, Type.POINTER, Type.SINT64},
          CallingConvention.DEFAULT,
          false);
  private static final int STAT_BYTES = 256;

  /** A {@code struct stat}, and a name after it. */
  private final Pointer scratch =
      Memory.allocateDirect(
          jnr.ffi.Runtime.getSystemRuntime(), STAT_BYTES + Names.NAME_MAX + 1, true);

  private final FileStat stat = FileStat.of(scratch);
  private final Call call;
  private final long function;
  private final long buffer;
  private boolean full;

  Filler(Call call, long function, long buffer) {
    this.call = call;
    this.function = function;
    this.buffer = buffer;
  }

  @Override
  public boolean wantsEntries() {
    return false;
  }

  @Override
  public boolean hasRoomFor(ByteString name) {
    return !full;
  }

  @Override
  public void add(ByteString name, long number, int type, long next, @Nullable Entry entry) {
    if (entry != null) {
      call.hold(entry);
    }
    Names.checked(name);
    stat.st_ino.set(number);
    stat.st_mode.set(type);
    scratch.put(STAT_BYTES, name.toByteArray(), 0, name.size());
    scratch.putByte(STAT_BYTES + name.size(), (byte) 0);
    full =
        (int)
                Invoker.getInstance()
                    .invokeN4(
                        SIGNATURE,
                        function,
                        buffer,
                        scratch.address() + STAT_BYTES,
                        scratch.address(),
                        next)
            != 0;
  }
}
