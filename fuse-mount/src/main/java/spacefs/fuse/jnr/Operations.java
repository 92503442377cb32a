package spacefs.fuse.jnr;

import java.util.ArrayList;
import java.util.List;
import jnr.ffi.BaseStruct;
import jnr.ffi.Memory;
import jnr.ffi.Pointer;
import jnr.ffi.Struct;
import ru.serce.jnrfuse.struct.FuseOperations;
import spacefs.core.FileMode;
import spacefs.fuse.Errnos;
import spacefs.vfs.FileSystem;

/** Fills in {@code fuse_operations}. Arguments go by position, as {@code <fuse.h>} has them. */
final class Operations {
  /**
   * {@code flag_nullpath_ok}; {@code flag_nopath}, without which a wait for a lock holds up every
   * unlink and rename of its path; and {@code flag_utime_omit_ok}, without which {@code touch -m}
   * is dropped.
   */
  private static final int FLAGS = 0b111;

  private interface Action {
    void run(Call call, long a, long b, long c, long d, long e);
  }

  private interface Query {
    int run(Call call, long a, long b, long c, long d, long e);
  }

  private final jnr.ffi.Runtime runtime = jnr.ffi.Runtime.getSystemRuntime();
  private final FuseOperations table = new FuseOperations(runtime);
  private final Pointer memory = Memory.allocateDirect(runtime, Struct.size(table), true);

  /** A closure is freed with its Java object. */
  private final List<Libfuse.Callback> callbacks = new ArrayList<>();

  private final FileSystem fs;
  private final Libfuse libfuse;

  Operations(FileSystem fs, Libfuse libfuse, boolean readOnly, Runnable started) {
    this.fs = fs;
    this.libfuse = libfuse;
    table.useMemory(memory);
    memory.putInt(table.bmap.offset() + Long.BYTES, FLAGS);
    install(
        table.init,
        (a, b, c, d, e) -> {
          started.run();
          return 0;
        });
    PathCalls paths = new PathCalls(fs);
    OpenFiles files = new OpenFiles(fs);
    names(paths);
    attributes(paths, files);
    contents(files);
    if (!readOnly) {
      on(table.lock, (call, a, b, c, d, e) -> files.lock(call, b, (int) c, d));
      on(table.flock, (call, a, b, c, d, e) -> files.flock(call, b, (int) c));
    }
  }

  FuseOperations table() {
    return table;
  }

  private void names(PathCalls paths) {
    on(table.readlink, (call, a, b, c, d, e) -> paths.readlink(call, a, b, c));
    on(table.mknod, (call, a, b, c, d, e) -> paths.mknod(call, a, (int) b, (int) c));
    on(table.mkdir, (call, a, b, c, d, e) -> paths.mknod(call, a, FileMode.S_IFDIR | (int) b, 0));
    on(table.unlink, (call, a, b, c, d, e) -> paths.unlink(call, a));
    on(table.rmdir, (call, a, b, c, d, e) -> paths.rmdir(call, a));
    on(table.symlink, (call, a, b, c, d, e) -> paths.symlink(call, a, b));
    on(table.rename, (call, a, b, c, d, e) -> paths.rename(call, a, b));
    on(table.link, (call, a, b, c, d, e) -> paths.link(call, a, b));
  }

  private void attributes(PathCalls paths, OpenFiles files) {
    on(table.getattr, (call, a, b, c, d, e) -> paths.getattr(call, call.inode(a), b));
    on(table.fgetattr, (call, a, b, c, d, e) -> paths.getattr(call, files.inode(c), b));
    on(table.chmod, (call, a, b, c, d, e) -> paths.chmod(call, a, (int) b));
    on(table.chown, (call, a, b, c, d, e) -> paths.chown(call, a, (int) b, (int) c));
    on(table.truncate, (call, a, b, c, d, e) -> paths.truncate(call, call.inode(a), b));
    on(table.ftruncate, (call, a, b, c, d, e) -> paths.truncate(call, files.inode(c), b));
    on(table.utimens, (call, a, b, c, d, e) -> paths.utimens(call, a, b));
    on(table.statfs, (call, a, b, c, d, e) -> paths.statfs(call, b));
    on(table.setxattr, (call, a, b, c, d, e) -> paths.setxattr(call, a, b, c, d, (int) e));
    on(
        table.removexattr,
        (call, a, b, c, d, e) -> fs.removexattr(call, call.inode(a), Call.string(b)));
    ask(
        table.getxattr,
        (call, a, b, c, d, e) ->
            PathCalls.sized(fs.getxattr(call, call.inode(a), Call.string(b)), c, d));
    ask(
        table.listxattr,
        (call, a, b, c, d, e) -> PathCalls.sized(fs.listxattr(call, call.inode(a)), b, c));
  }

  private void contents(OpenFiles files) {
    on(table.create, (call, a, b, c, d, e) -> files.create(call, a, (int) b, c));
    on(table.open, (call, a, b, c, d, e) -> files.open(call, a, b));
    ask(table.read, (call, a, b, c, d, e) -> files.read(call, b, (int) c, d, e));
    ask(table.write, (call, a, b, c, d, e) -> files.write(call, b, (int) c, d, e));
    on(table.flush, (call, a, b, c, d, e) -> files.flush(call, b));
    on(table.release, (call, a, b, c, d, e) -> files.release(b));
    on(table.fsync, (call, a, b, c, d, e) -> fs.fsync(call, files.inode(c)));
    on(table.fallocate, (call, a, b, c, d, e) -> fs.fallocate(call, files.inode(e), (int) b, c, d));
    on(table.opendir, (call, a, b, c, d, e) -> files.opendir(call, a, b));
    on(
        table.readdir,
        (call, a, b, c, d, e) -> fs.readdir(call, files.inode(e), d, new Filler(call, c, b)));
    on(table.fsyncdir, (call, a, b, c, d, e) -> fs.fsync(call, files.inode(c)));
    on(table.releasedir, (call, a, b, c, d, e) -> files.remove(b));
  }

  private void on(BaseStruct.Func<?> member, Action action) {
    ask(
        member,
        (call, a, b, c, d, e) -> {
          action.run(call, a, b, c, d, e);
          return 0;
        });
  }

  /** Nothing may escape a callback: C would see zero, which is success or the end of the file. */
  private void ask(BaseStruct.Func<?> member, Query query) {
    install(
        member,
        (a, b, c, d, e) -> {
          try (Call call = new Call(fs, libfuse)) {
            return query.run(call, a, b, c, d, e);
          } catch (RuntimeException | Error failure) {
            return -Errnos.of(failure);
          }
        });
  }

  private void install(BaseStruct.Func<?> member, Libfuse.Callback callback) {
    callbacks.add(callback);
    memory.putPointer(
        member.offset(),
        runtime.getClosureManager().getClosurePointer(Libfuse.Callback.class, callback));
  }
}
