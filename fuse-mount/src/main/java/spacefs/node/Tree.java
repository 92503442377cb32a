package spacefs.node;

import com.google.protobuf.ByteString;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.function.BiConsumer;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FileMode;
import spacefs.core.FileView;
import spacefs.core.FsException;
import spacefs.node.blocks.BlockReader;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.TokenMode;
import spacefs.vfs.Caller;
import spacefs.vfs.FileSystem;

/** Finds files for the pooled cache, which asks by directory and by path, without the kernel. */
final class Tree {
  private static final int MAX_SIBLINGS = 32_768;
  private static final int MAX_DEPTH = 256;
  private static final ByteString SLASH = ByteString.copyFromUtf8("/");
  private static final Set<ByteString> DOTS =
      Set.of(ByteString.copyFromUtf8("."), ByteString.copyFromUtf8(".."));

  private final NodeState node;
  private final Lookups lookups;
  private final Tokens tokens;
  private final Destager destager;

  Tree(NodeState node, Lookups lookups, Tokens tokens, Destager destager) {
    this.node = node;
    this.lookups = lookups;
    this.tokens = tokens;
    this.destager = destager;
  }

  FileView view(Inode inode) {
    synchronized (node) {
      return new FileView(
          node.link.welcome().getExport(), inode.id, inode.destagedSize, inode.versions);
    }
  }

  BlockReader.Siblings siblings(Inode directory) {
    return new BlockReader.Siblings() {
      @Override
      public FileId directory() {
        return directory.id;
      }

      @Override
      public List<FileView> list() {
        synchronized (node) {
          if (directory.evicted) {
            return List.of();
          }
          directory.holds++;
        }
        try {
          return filesIn(directory);
        } finally {
          unhold(directory);
        }
      }
    };
  }

  private List<FileView> filesIn(Inode directory) {
    List<FileView> files = new ArrayList<>();
    Directory.Page page = null;
    for (int names = 0;
        (page == null || !page.last()) && names < MAX_SIBLINGS;
        names += page.names().size()) {
      page =
          lookups.withPage(
              node.background(),
              directory,
              cookieAfter(page),
              listed -> {
                for (Directory.Listed name : listed.names()) {
                  Inode file = Lookups.fileAtHand(directory, name.name());
                  if (file != null && FileMode.isRegular(file.mode)) {
                    files.add(view(file));
                  }
                }
                return listed;
              });
    }
    return files;
  }

  private static long cookieAfter(Directory.@Nullable Page page) {
    return page == null ? 0 : page.next();
  }

  /** See {@link Node#walk}. */
  void walk(int uid, Set<Integer> gids, ByteString path, BiConsumer<ByteString, FileView> visitor) {
    boolean squashed = Access.isSquashed(node, new Caller.Plain(uid, 0, 0));
    Walk walk =
        squashed
            ? new Walk(Access.NOBODY, Set.of(Access.NOBODY), visitor)
            : new Walk(uid, gids, visitor);
    List<ByteString> names = new ArrayList<>();
    for (int start = 0, end = 0; end <= path.size(); end++) {
      if (end == path.size() || path.byteAt(end) == '/') {
        ByteString name = path.substring(start, end);
        if (!name.isEmpty() && !name.equals(ByteString.copyFromUtf8("."))) {
          names.add(name);
        }
        start = end + 1;
      }
    }
    walk.descend(node.inode(FileSystem.ROOT), ByteString.EMPTY, names, 0);
  }

  private void unhold(Inode inode) {
    synchronized (node) {
      node.inodes.unhold(inode);
    }
  }

  private final class Walk {
    private final int uid;
    private final Set<Integer> gids;
    private final BiConsumer<ByteString, FileView> visitor;
    private final Wait wait;

    Walk(int uid, Set<Integer> gids, BiConsumer<ByteString, FileView> visitor) {
      this.uid = uid;
      this.gids = gids;
      this.visitor = visitor;
      wait = node.waitFor(new Caller.Plain(uid, 0, 0));
    }

    /** Follows {@code names} from {@code inode}, and visits all that is there. */
    void descend(Inode inode, ByteString path, List<ByteString> names, int depth) {
      FileState state = lookups.withAttributes(wait, inode, grant -> inode.state());
      boolean directory = FileMode.isDirectory(state.getMode());
      int wanted =
          !names.isEmpty() ? Access.SEARCH : directory ? Access.READ | Access.SEARCH : Access.READ;
      if (!names.isEmpty() && !directory) {
        throw new FsException(Errno.ENOTDIR);
      } else if (!Access.allows(state, uid, gids, wanted)) {
        throw new FsException(Errno.EACCES);
      } else if (!names.isEmpty()) {
        enter(inode, path, names.get(0), names.subList(1, names.size()), depth);
      } else if (directory) {
        visitAll(inode, path, depth);
      } else if (FileMode.isRegular(state.getMode())) {
        tokens.with(wait, inode, TokenMode.TOKEN_READ, () -> Wire.WHOLE_FILE, blocks -> blocks);
        destager.destage(wait, inode, Wire.WHOLE_FILE);
        visitor.accept(path, view(inode));
      }
    }

    private void enter(
        Inode parent, ByteString path, ByteString name, List<ByteString> rest, int depth) {
      if (depth > MAX_DEPTH) {
        throw new FsException(Errno.ENAMETOOLONG);
      }
      Inode child =
          lookups.find(
              wait,
              parent,
              name,
              (found, grant) -> {
                if (found == null) {
                  throw new FsException(Errno.ENOENT);
                }
                found.holds++;
                return found;
              });
      try {
        descend(child, path.isEmpty() ? name : path.concat(SLASH).concat(name), rest, depth + 1);
      } finally {
        unhold(child);
      }
    }

    private void visitAll(Inode directory, ByteString path, int depth) {
      for (Directory.Page page = null; page == null || !page.last(); ) {
        page = lookups.withPage(wait, directory, cookieAfter(page), listed -> listed);
        for (Directory.Listed listed : page.names()) {
          try {
            if (!DOTS.contains(listed.name())) {
              enter(directory, path, listed.name(), List.of(), depth);
            }
          } catch (FsException e) {
            if (e.errno() != Errno.EACCES && e.errno() != Errno.ENOENT) {
              throw e;
            }
          }
        }
      }
    }
  }
}
