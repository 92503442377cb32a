package spacefs.node.ops;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import java.util.function.Predicate;
import java.util.stream.IntStream;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FileView;
import spacefs.core.FsException;
import spacefs.node.blocks.BlockReader;
import spacefs.node.coherence.AttributeTokens;
import spacefs.node.coherence.Listings;
import spacefs.node.coherence.Tokens;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.inode.ListingPage;
import spacefs.node.session.NodeLock;
import spacefs.node.session.Session;
import spacefs.node.session.Wait;
import spacefs.node.writeback.Destager;
import spacefs.rpc.PackedListing;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.TokenMode;
import spacefs.vfs.Caller;
import spacefs.vfs.FileSystem;
import spacefs.vfs.Names;

/** Finds files for the pooled cache, which asks by directory and by path, without the kernel. */
public final class PathWalker {

  private static final int MAX_DEPTH = 256;
  private static final ByteString SLASH = ByteString.copyFromUtf8("/");

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final AttributeTokens attributeTokens;
  private final Listings listings;
  private final Tokens tokens;
  private final Destager destager;
  private final Access access;

  PathWalker(
      Session session,
      FileTables files,
      AttributeTokens attributeTokens,
      Listings listings,
      Tokens tokens,
      Destager destager,
      Access access) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    this.attributeTokens = attributeTokens;
    this.listings = listings;
    this.tokens = tokens;
    this.destager = destager;
    this.access = access;
  }

  BlockReader.Siblings siblings(Inode directory) {
    return new BlockReader.Siblings() {
      @Override
      public FileId directory() {
        return directory.id();
      }

      @Override
      public void list(int maxNames, Consumer<List<FileView>> pages) {
        synchronized (lock) {
          if (directory.isEvicted()) {
            return;
          }
          files.inodes().hold(directory);
        }
        try {
          listFiles(directory, maxNames, pages);
        } finally {
          files.inodes().unhold(directory);
        }
      }
    };
  }

  private void listFiles(Inode directory, int maxNames, Consumer<List<FileView>> pages) {
    AtomicInteger names = new AtomicInteger();
    forEachPage(
        session.background(),
        directory,
        at -> {
          ListingPage page = at.page();
          List<FileView> found = new ArrayList<>();
          synchronized (lock) {
            for (int index = at.index(); index < page.names().size(); index++) {
              Optional.ofNullable(files.listed().view(page, index)).ifPresent(found::add);
            }
          }
          pages.accept(found);
          return names.addAndGet(page.names().size()) < maxNames;
        });
  }

  /** Goes on for as long as {@code visitor} says to. */
  private void forEachPage(Wait wait, Inode directory, Predicate<ListingPage.Position> visitor) {
    ListingPage.Position at = listings.after(wait, directory, 0);
    while (at != null && visitor.test(at) && !at.page().last()) {
      at = listings.after(wait, directory, at.page().next());
    }
  }

  /** Visits the regular files at or under a path that this user may read. */
  public void walk(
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
  public Reply ask(int uid, Set<Integer> gids, List<ByteString> path, Request.Builder request) {
    Walk walk = new Walk(uid, gids);
    AtomicReference<Reply> reply = new AtomicReference<>();
    walk.descend(
        root(walk.wait),
        ByteString.EMPTY,
        path,
        0,
        (inode, at) ->
            reply.set(session.rpcs().call(walk.wait, request.setFile(Wire.ref(inode.id())))));
    return requireNonNull(reply.get());
  }

  /** Waits for the first welcome, which says what the root is. */
  @CanIgnoreReturnValue
  Inode root(Wait wait) {
    if (!files.inodes().hasRoot()) {
      wait.await(session.link().connection());
    }
    return files.inodes().get(FileSystem.ROOT);
  }

  public static List<ByteString> split(ByteString path) {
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

  private final class Walk {
    private final int uid;
    private final Set<Integer> gids;
    private final Wait wait;

    Walk(int uid, Set<Integer> gids) {
      Caller caller = new Caller.Plain(uid, 0, 0);
      boolean squashed = access.isSquashed(caller);
      this.uid = squashed ? Wire.NOBODY : uid;
      this.gids = squashed ? Set.of(Wire.NOBODY) : gids;
      wait = session.waitFor(caller);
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
      boolean directory = attributeTokens.with(wait, inode, grant -> inode.isDirectory());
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
          attributeTokens.find(
              wait,
              inode,
              name,
              (found, grant) -> {
                if (found == null) {
                  throw new FsException(Errno.ENOENT);
                }
                files.inodes().hold(found);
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
        files.inodes().unhold(child);
      }
    }

    void visit(Inode inode, ByteString path, int depth, BiConsumer<ByteString, FileView> visitor) {
      if (inode.isRegular()) {
        tokens.with(wait, inode, TokenMode.TOKEN_READ, () -> Wire.WHOLE_FILE, blocks -> blocks);
        destager.destage(wait, inode, Wire.WHOLE_FILE);
        visitor.accept(session.options().inMount(path), files.inodes().view(inode));
      } else if (inode.isDirectory()) {
        forEachPage(
            wait,
            inode,
            at -> {
              PackedListing names = at.page().names();
              IntStream.range(at.index(), names.size())
                  .mapToObj(names::name)
                  .filter(name -> !Names.isDot(name))
                  .forEach(name -> visitChild(inode, path, name, depth, visitor));
              return true;
            });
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
