package spacefs.node;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FileMode;
import spacefs.core.FileView;
import spacefs.core.FsException;
import spacefs.node.blocks.BlockReader;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.TokenMode;
import spacefs.vfs.Caller;
import spacefs.vfs.FileSystem;
import spacefs.vfs.Names;

/** Finds files for the pooled cache, which asks by directory and by path, without the kernel. */
final class Tree {

  private static final int MAX_DEPTH = 256;
  private static final ByteString SLASH = ByteString.copyFromUtf8("/");

  private final NodeState node;
  private final Lookups lookups;
  private final Tokens tokens;
  private final Destager destager;
  private final Access access;

  Tree(NodeState node, Lookups lookups, Tokens tokens, Destager destager, Access access) {
    this.access = access;
    this.node = node;
    this.lookups = lookups;
    this.tokens = tokens;
    this.destager = destager;
  }

  BlockReader.Siblings siblings(Inode directory) {
    return new BlockReader.Siblings() {
      @Override
      public FileId directory() {
        return directory.id;
      }

      @Override
      public void list(int maxNames, Consumer<List<FileView>> pages) {
        synchronized (node) {
          if (directory.evicted) {
            return;
          }
          directory.holds++;
        }
        try {
          listFiles(directory, maxNames, pages);
        } finally {
          unhold(directory);
        }
      }
    };
  }

  private void listFiles(Inode directory, int maxNames, Consumer<List<FileView>> pages) {
    Directory.Page page = null;
    for (int names = 0;
        (page == null || !page.last()) && names < maxNames;
        names += page.names().size()) {
      List<FileView> files = new ArrayList<>();
      page =
          lookups.withPage(
              node.background(),
              directory,
              cookieAfter(page),
              listed -> {
                for (Directory.Listed name : listed.names()) {
                  Inode file = Lookups.fileAtHand(directory, name.name());
                  if (file != null && FileMode.isRegular(file.mode)) {
                    files.add(node.view(file));
                  }
                }
                return listed;
              });
      pages.accept(files);
    }
  }

  private static long cookieAfter(Directory.@Nullable Page page) {
    return page == null ? 0 : page.next();
  }

  /** See {@link Node#walk}. */
  void walk(
      int uid, Set<Integer> gids, List<ByteString> path, BiConsumer<ByteString, FileView> visitor) {
    Walk walk = new Walk(uid, gids);
    walk.descend(
        root(walk.wait),
        ByteString.EMPTY,
        path,
        0,
        (inode, at) -> walk.visit(inode, at, path.size(), visitor));
  }

  /** Sends a request about the file at a path that this user may read. */
  @CanIgnoreReturnValue
  Reply ask(int uid, Set<Integer> gids, List<ByteString> path, Request.Builder request) {
    Walk walk = new Walk(uid, gids);
    AtomicReference<Reply> reply = new AtomicReference<>();
    walk.descend(
        root(walk.wait),
        ByteString.EMPTY,
        path,
        0,
        (inode, at) -> reply.set(node.calls.call(walk.wait, request.setFile(Wire.ref(inode.id)))));
    return requireNonNull(reply.get());
  }

  /** Waits for the first welcome, which says what the root is. */
  @CanIgnoreReturnValue
  Inode root(Wait wait) {
    if (node.blocks == null) {
      node.link.connection(wait);
    }
    return node.inode(FileSystem.ROOT);
  }

  static List<ByteString> split(ByteString path) {
    List<ByteString> names = new ArrayList<>();
    for (int start = 0, end = 0; end <= path.size(); end++) {
      if (end == path.size() || path.byteAt(end) == '/') {
        ByteString name = path.substring(start, end);
        if (!name.isEmpty() && !name.equals(Names.DOT)) {
          names.add(name);
        }
        start = end + 1;
      }
    }
    return names;
  }

  private void unhold(Inode inode) {
    synchronized (node) {
      node.inodes.unhold(inode);
    }
  }

  private final class Walk {
    private final int uid;
    private final Set<Integer> gids;
    private final Wait wait;

    Walk(int uid, Set<Integer> gids) {
      Caller caller = new Caller.Plain(uid, 0, 0);
      boolean squashed = access.isSquashed(caller);
      this.uid = squashed ? Wire.NOBODY : uid;
      this.gids = squashed ? Set.of(Wire.NOBODY) : gids;
      wait = node.waitFor(caller);
    }

    /**
     * Follows {@code names} from {@code inode}, and gives {@code then} the file there and its path.
     */
    void descend(
        Inode inode,
        ByteString path,
        List<ByteString> names,
        int depth,
        BiConsumer<Inode, ByteString> then) {
      FileState state = lookups.withAttributes(wait, inode, grant -> inode.state());
      boolean directory = FileMode.isDirectory(state.getMode());
      int wanted =
          !names.isEmpty() ? Access.SEARCH : directory ? Access.READ | Access.SEARCH : Access.READ;
      if (!names.isEmpty() && !directory) {
        throw new FsException(Errno.ENOTDIR);
      } else if (!access.allows(wait, inode, uid, gids, wanted)) {
        throw new FsException(Errno.EACCES);
      } else if (depth > MAX_DEPTH) {
        throw new FsException(Errno.ENAMETOOLONG);
      } else if (names.isEmpty()) {
        then.accept(inode, path);
        return;
      }
      ByteString name = names.get(0);
      Inode child =
          lookups.find(
              wait,
              inode,
              name,
              (found, grant) -> {
                if (found == null) {
                  throw new FsException(Errno.ENOENT);
                }
                found.holds++;
                return found;
              });
      try {
        descend(
            child,
            path.isEmpty() ? name : path.concat(SLASH).concat(name),
            names.subList(1, names.size()),
            depth + 1,
            then);
      } finally {
        unhold(child);
      }
    }

    void visit(Inode inode, ByteString path, int depth, BiConsumer<ByteString, FileView> visitor) {
      if (FileMode.isRegular(inode.mode)) {
        tokens.with(wait, inode, TokenMode.TOKEN_READ, () -> Wire.WHOLE_FILE, blocks -> blocks);
        destager.destage(wait, inode, Wire.WHOLE_FILE);
        visitor.accept(node.inMount(path), node.view(inode));
      } else if (FileMode.isDirectory(inode.mode)) {
        for (Directory.Page page = null; page == null || !page.last(); ) {
          page = lookups.withPage(wait, inode, cookieAfter(page), listed -> listed);
          page.names().stream()
              .map(Directory.Listed::name)
              .filter(name -> !Names.isDot(name))
              .forEach(name -> visitChild(inode, path, name, depth, visitor));
        }
      }
    }

    private void visitChild(
        Inode parent,
        ByteString path,
        ByteString name,
        int depth,
        BiConsumer<ByteString, FileView> visitor) {
      try {
        descend(
            parent,
            path,
            List.of(name),
            depth,
            (child, at) -> visit(child, at, depth + 1, visitor));
      } catch (FsException e) {
        if (e.errno() != Errno.EACCES && e.errno() != Errno.ENOENT) {
          throw e;
        }
      }
    }
  }
}
