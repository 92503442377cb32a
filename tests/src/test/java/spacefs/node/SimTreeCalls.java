package spacefs.node;

import com.google.protobuf.ByteString;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.TreeSet;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.vfs.FileSystem;
import spacefs.vfs.OpenFlags;
import spacefs.vfs.Stat;

/** A program's calls in the directories that nodes have made, where they log changes to names. */
final class SimTreeCalls {
  private final SimWorld world;
  private final SimOracle oracle;
  private final int node;
  private final SimProcess process;
  private final SimKernel kernel;
  private final FileSystem fs;

  SimTreeCalls(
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
  }

  void any() {
    int count = oracle.trees.size();
    SimTree tree =
        count == 0 ? null : oracle.trees.get(count - 1 - world.random.nextInt(Math.min(count, 3)));
    int kind = world.random.nextInt(7);
    if (tree == null || kind < 2) {
      plant();
    } else if (tree.invites(node)) {
      intrude(tree);
    } else if (tree.isSteady() && kind < 4) {
      work(tree, () -> {});
    } else if (tree.isSteady()) {
      check(tree);
    }
  }

  private void plant() {
    SimTree tree = new SimTree(world, "tree" + world.moment(), node);
    oracle.trees.add(tree);
    work(
        tree,
        () -> {
          long top = kernel.make(FileSystem.ROOT, bytes(tree.name), FileMode.S_IFDIR | 0755);
          kernel.make(top, bytes(SimTree.SUBDIRECTORY), FileMode.S_IFDIR | 0755);
        });
  }

  private void work(SimTree tree, Runnable first) {
    tree.begin(node);
    try {
      burst(tree, first);
      tree.changing = false;
    } catch (FsException e) {
      world.require(tree.hasLapsed(), "Only a fenced node's calls fail", tree.name, e);
      tree.crashed(node, false); // Nobody can say whether that call took effect.
    }
  }

  private void burst(SimTree tree, Runnable first) {
    first.run();
    for (int count = world.random.nextInt(12); count > 0 && !tree.hasLapsed(); count--) {
      change(tree, anyPath(), anyPath());
      process.sleep(world.upTo(world.random.nextInt(4) == 0 ? 150 : 2));
    }
    if (world.random.nextInt(6) == 0) {
      fs.fsync(SimKernel.ROOT, parentOf(tree, "a"));
      fs.fsync(SimKernel.ROOT, parentOf(tree, "s/a"));
      tree.now().keySet().forEach(path -> fs.fsync(SimKernel.ROOT, find(tree, path)));
      tree.synced(node);
    }
  }

  private void change(SimTree tree, String path, String other) {
    SimTree.File file = tree.now().get(path);
    long parent = parentOf(tree, path);
    long inode = find(tree, path);
    long otherParent = parentOf(tree, other);
    find(tree, other); // As the kernel does before a rename.
    if (tree.hasLapsed()) {
      return;
    }
    world.require((file == null) == (inode == 0), "Coherent names", tree.name, path, node);
    int kind = world.random.nextInt(4);
    if (file == null) {
      tree.expect(files -> files.put(path, new SimTree.File(0644, 0, 0)));
      long made = kernel.create(parent, nameOf(path));
      write(tree, path, made, new SimTree.File(0644, world.moment(), kernel.stat(made).number()));
    } else if (kind == 0) {
      write(tree, path, inode, new SimTree.File(file.mode(), world.moment(), file.number()));
    } else if (kind == 1) {
      int mode = 0600 | world.random.nextInt(8) << 3;
      tree.expect(files -> files.put(path, new SimTree.File(mode, file.value(), file.number())));
      kernel.chmod(inode, mode);
    } else if (kind == 2 || path.equals(other)) {
      tree.expect(files -> files.remove(path));
      kernel.unlink(parent, nameOf(path));
    } else {
      tree.expect(files -> files.put(other, files.remove(path)));
      kernel.rename(parent, nameOf(path), otherParent, nameOf(other));
    }
  }

  private void write(SimTree tree, String path, long inode, SimTree.File result) {
    tree.expect(files -> files.put(path, result));
    long handle = fs.open(SimKernel.ROOT, inode, OpenFlags.O_WRONLY).handle();
    try {
      kernel.write(inode, handle, 0, result.value());
      fs.flush(SimKernel.ROOT, inode, handle, 1);
    } finally {
      fs.release(inode, handle);
    }
  }

  private void check(SimTree tree) {
    long changes = tree.changes;
    Map<String, SimTree.File> seen = new TreeMap<>();
    Set<String> listed = new TreeSet<>();
    try {
      if (world.random.nextBoolean()) {
        listed.addAll(kernel.list(parentOf(tree, "a")));
        listed.remove(SimTree.SUBDIRECTORY);
        kernel.list(parentOf(tree, "s/a")).forEach(name -> listed.add("s/" + name));
      } else {
        listed.addAll(tree.now().keySet());
      }
      for (String path : SimTree.PATHS) {
        long inode = find(tree, path);
        if (inode != 0) {
          seen.put(path, read(inode));
        }
      }
    } catch (FsException goneMeanwhile) {
      listed.add(goneMeanwhile.getMessage());
    }
    world.require(
        !tree.isSteady()
            || tree.changes != changes
            || (seen.equals(tree.now()) && listed.equals(seen.keySet())),
        "Coherent names",
        tree.name,
        node,
        listed,
        seen,
        tree.now());
  }

  private SimTree.File read(long inode) {
    long handle = fs.open(SimKernel.ROOT, inode, OpenFlags.O_RDONLY).handle();
    try {
      Stat stat = kernel.stat(inode);
      return new SimTree.File(
          stat.mode() & FileMode.PERMISSIONS, kernel.readCached(inode, handle, 0), stat.number());
    } finally {
      fs.release(inode, handle);
    }
  }

  private void intrude(SimTree tree) {
    tree.begin(node);
    String path = SimTree.PATHS.get(world.random.nextInt(3));
    try {
      long parent = parentOf(tree, path);
      if (kernel.lookup(parent, nameOf(path)) == 0) {
        kernel.make(parent, nameOf(path), FileMode.S_IFREG | SimTree.INTRUDER);
        tree.intruded(path);
      }
    } catch (FsException e) {
      world.require(e.errno() == Errno.EEXIST, "Only a fenced node's calls fail", e);
    }
  }

  private String anyPath() {
    return SimTree.PATHS.get(world.random.nextInt(SimTree.PATHS.size()));
  }

  private long find(SimTree tree, String path) {
    return kernel.lookup(parentOf(tree, path), nameOf(path));
  }

  private long parentOf(SimTree tree, String path) {
    long top = kernel.lookup(FileSystem.ROOT, bytes(tree.name));
    return path.contains("/") ? kernel.lookup(top, bytes(SimTree.SUBDIRECTORY)) : top;
  }

  private static ByteString nameOf(String path) {
    return bytes(path.substring(path.indexOf('/') + 1));
  }

  private static ByteString bytes(String name) {
    return ByteString.copyFromUtf8(name);
  }
}
