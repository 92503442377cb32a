package spacefs.node;

import com.google.protobuf.ByteString;
import java.util.ArrayList;
import java.util.List;
import java.util.function.BiConsumer;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.vfs.FileLock;
import spacefs.vfs.FileSystem;
import spacefs.vfs.OpenFlags;

/** A program that makes random calls on one mount, and tells the oracle what it saw. */
final class SimProgram {
  private final SimWorld world;
  private final SimOracle oracle;
  private final int node;
  private final SimProcess process;
  private final SimKernel kernel;
  private final FileSystem fs;
  private final SimTreeCalls trees;

  SimProgram(
      SimWorld world,
      SimOracle oracle,
      int node,
      SimProcess process,
      SimKernel kernel,
      FileSystem fs) {
    this.world = world;
    this.oracle = oracle;
    this.node = node;
    this.process = process;
    this.kernel = kernel;
    this.fs = fs;
    trees = new SimTreeCalls(world, oracle, node, process, kernel, fs);
  }

  /** Only one program of a node may use names and locks, since the oracle goes by node. */
  void run(boolean withNamesAndLocks, Runnable afterEachCall) {
    while (!world.isCalm()) {
      process.sleep(world.upTo(world.random.nextInt(4) == 0 ? 1200 : 100));
      long began = world.moment();
      try {
        switch (world.random.nextInt(withNamesAndLocks ? 19 : 7)) {
          case 0, 1, 2 -> read(world.random.nextInt(SimOracle.FILES));
          case 3, 4, 5 -> write(world.random.nextInt(SimOracle.FILES));
          case 6 -> write(SimOracle.JOURNAL);
          case 7, 8 -> lookUp(oracle.anyName());
          case 9, 10 -> change(oracle.anyName(), oracle.anyName());
          case 11 -> lock();
          case 12 -> kernel.list(FileSystem.ROOT);
          default -> trees.any();
        }
      } catch (FsException e) {
        // Writes from before a lapse can be set aside at any later time.
        world.require(
            e.errno() == Errno.EIO && oracle.hasLapsedSince(node, 0),
            "Only a fenced node's calls fail",
            e,
            began);
      }
      afterEachCall.run();
    }
  }

  private void withFile(int file, int flags, BiConsumer<Long, Long> use) {
    long inode = kernel.lookup(FileSystem.ROOT, ByteString.copyFromUtf8("file" + file));
    long handle = fs.open(SimKernel.ROOT, inode, flags).handle();
    try {
      use.accept(inode, handle);
    } finally {
      fs.release(inode, handle);
    }
  }

  void read(int file) {
    withFile(
        file,
        OpenFlags.O_RDONLY,
        (inode, handle) -> {
          for (int cell = world.random.nextInt(SimOracle.CELLS); cell < SimOracle.CELLS; cell++) {
            long began = world.moment();
            long offset = SimOracle.offsetOf(cell);
            oracle.read(
                node,
                file,
                cell,
                began,
                world.random.nextInt(4) == 0
                    ? kernel.read(inode, handle, offset, false)
                    : kernel.readCached(inode, handle, offset));
          }
        });
  }

  private void write(int file) {
    withFile(
        file,
        OpenFlags.O_WRONLY,
        (inode, handle) -> {
          List<SimOracle.Write> done = new ArrayList<>();
          for (int count = 1 + world.random.nextInt(3); count > 0; count--) {
            int cell = world.random.nextInt(SimOracle.CELLS);
            SimOracle.Write write = oracle.beginWrite(node, file, cell);
            kernel.write(
                inode,
                handle,
                file == SimOracle.JOURNAL ? -1 : SimOracle.offsetOf(cell),
                write.value);
            oracle.endWrite(write);
            done.add(write);
            process.sleep(world.upTo(20));
          }
          if (world.random.nextInt(4) == 0) {
            fs.fsync(SimKernel.ROOT, inode);
            done.forEach(write -> oracle.advance(write, SimOracle.Stage.DURABLE));
          }
          fs.flush(SimKernel.ROOT, inode, handle, 1);
          done.forEach(write -> oracle.advance(write, SimOracle.Stage.CLOSED));
        });
  }

  private void lookUp(SimOracle.Name name) {
    long changes = name.changes;
    boolean steady = !name.changing;
    long inode = kernel.lookup(FileSystem.ROOT, name.name);
    if (steady && name.changes == changes) {
      world.require(
          (inode == 0) == (name.file == 0), "Coherent names", name.name.toStringUtf8(), node);
      long file = inode == 0 ? 0 : numberOf(inode);
      world.require(
          name.changes != changes || file == name.file,
          "Coherent names",
          name.name.toStringUtf8(),
          node);
    }
  }

  /** Zero if the file has gone meanwhile. */
  private long numberOf(long inode) {
    try {
      return kernel.stat(inode).number();
    } catch (FsException gone) {
      return 0;
    }
  }

  /** Makes or removes the first name, or renames it to the second. Each must succeed. */
  private void change(SimOracle.Name name, SimOracle.Name other) {
    if (name.changing || other.changing) {
      return;
    }
    List<SimOracle.Name> both = List.of(name, other);
    both.forEach(one -> one.changing = true);
    both.forEach(one -> one.changes++);
    try {
      if (name.file == 0) {
        name.file = kernel.stat(kernel.create(FileSystem.ROOT, name.name)).number();
      } else if (name == other) {
        kernel.unlink(FileSystem.ROOT, name.name);
        name.file = 0;
      } else {
        kernel.rename(FileSystem.ROOT, name.name, FileSystem.ROOT, other.name);
        other.file = name.file;
        name.file = 0;
      }
      both.forEach(one -> one.changing = false);
    } catch (FsException e) {
      world.fail(new AssertionError("Exactly once is broken for " + name.name.toStringUtf8(), e));
    } catch (SimWorld.Killed e) {
      both.forEach(oracle::replace);
      throw e;
    }
  }

  private void lock() {
    withFile(
        SimOracle.JOURNAL,
        OpenFlags.O_WRONLY,
        (inode, handle) -> {
          long began = world.moment();
          fs.lock(
              SimKernel.ROOT,
              inode,
              handle,
              new FileLock(1, FileLock.Type.WRITE, 0, Long.MAX_VALUE, 1, true),
              true);
          oracle.locked(node, began);
          process.sleep(world.upTo(1500));
          oracle.unlocking(node);
        });
  }
}
