package spacefs.server.coherence;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.Holding;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.TokenMode;
import spacefs.server.export.Export;
import spacefs.server.export.ExportFile;
import spacefs.server.export.Versions;
import spacefs.server.export.Watcher;
import spacefs.server.session.Call;
import spacefs.server.session.EventLoop;
import spacefs.server.session.Membership;
import spacefs.server.session.Session;
import spacefs.server.tokens.Contention;
import spacefs.server.tokens.DirectoryTokens;
import spacefs.server.tokens.TokenTable;

/** Gives nodes the state of files, and watches each file for as long as some node knows it. */
public final class Grants {
  private final EventLoop loop;
  private final Export export;
  private final Versions versions;
  private final Watcher watcher;
  private final TokenTable tokens;
  private final DirectoryTokens directories;
  private final Contention contention;
  private final Membership membership;

  public Grants(
      EventLoop loop,
      Export export,
      Versions versions,
      Watcher watcher,
      TokenTable tokens,
      DirectoryTokens directories,
      Contention contention,
      Membership membership) {
    this.loop = loop;
    this.export = export;
    this.versions = versions;
    this.watcher = watcher;
    this.tokens = tokens;
    this.directories = directories;
    this.contention = contention;
    this.membership = membership;
  }

  /** Returns a directory whose entries the node may cache from now on, unless it is contended. */
  @CanIgnoreReturnValue
  public ExportFile directory(Call call, FileId id) {
    ExportFile directory = export.get(id);
    if (!directory.isDirectory()) {
      throw new FsException(Errno.ENOTDIR);
    }
    watcher.watch(directory);
    if (!isContended(call.node(), id)) {
      directories.grantNames(call.node(), id, call.speaks(Wire.DIRECTORY_PROTOCOL));
    }
    return directory;
  }

  /** Whether the node must not keep what a reply says of the directory's names. */
  public boolean lacksNames(Call call, FileId directory) {
    return !directories.hasNames(call.node(), directory);
  }

  /** Nodes that take turns to change a directory would otherwise each recall all the others. */
  public void changedNames(Call call, FileId directory) {
    contention.accessed(call.node(), directory, Wire.WHOLE_FILE, true, loop.nanos());
    if (contention.isShared(directory, loop.nanos())) {
      directories.revoke(call.node(), directory);
    }
  }

  public boolean isKnownToOthers(long node, FileId file) {
    return tokens.isKnown(file) && !tokens.isKnownOnlyTo(node, file);
  }

  private boolean isContended(long node, FileId directory) {
    Session session = membership.session(node);
    return session != null
        && session.protocol() >= Wire.DIRECTORY_PROTOCOL
        && contention.isShared(directory, loop.nanos());
  }

  /** Who holds what on a file, by tokens of its own or of its directory. */
  public List<Holding> holdings(FileId id) {
    List<Holding> holdings = new ArrayList<>(tokens.holdings(id));
    ExportFile file = export.find(id);
    FileId parent = file == null || !file.isRegular() ? null : export.parentOf(file);
    if (parent != null) {
      holdings.addAll(directories.holdingsThrough(parent, id));
    }
    return holdings;
  }

  /** Comes before any change to the file, so that the table knows every node that caches it. */
  public void aboutToChange(ExportFile file) {
    if (!file.isDirectory()) {
      directories.split(file.id(), file.names());
    }
  }

  /** A file's state for a node, with whatever tokens can go with it. */
  public Grant.Builder grant(long node, ExportFile file, @Nullable TokenMode mode) {
    watcher.watch(file);
    FileState fileState =
        tokens.mayWrite(node, file.id(), Wire.WHOLE_FILE)
            ? versions.stateForWriter(file)
            : versions.stateOf(file);
    if (!file.isDirectory() && fileState.getLinks() > 1) {
      watcher.watchLinks(file);
    }
    Grant.Builder grant = Grant.newBuilder().setState(fileState);
    boolean cacheable = file.isRegular() && !contention.isShared(file.id(), loop.nanos());
    if (mode == TokenMode.TOKEN_WRITE && (fileState.getImmutable() || fileState.getAppendOnly())) {
      cacheable = false;
    }
    tokens.piggyback(
        node,
        file.id(),
        !file.isDirectory() || !isContended(node, file.id()),
        cacheable ? mode : null,
        grant);
    return grant;
  }

  /**
   * Goes on with a call, from a callback, when what nodes have logged for the file is in the
   * export.
   */
  public void onceDestaged(Call call, FileId file, Runnable then) {
    if (!tokens.hasOtherWriter(TokenTable.SERVER, file)) {
      then.run();
      return;
    }
    tokens.borrow(
        file,
        TokenMode.TOKEN_READ,
        Wire.WHOLE_FILE,
        release -> {
          release.run();
          call.step(then);
        },
        call::fail);
  }

  public static Recall.Builder changeTo(FileId file) {
    return Recall.newBuilder().setFile(Wire.ref(file));
  }

  /** Stops watching the file and closes it, unless a node turns out to know it. */
  public void forget(FileId file) {
    loop.post(
        () -> {
          if (!tokens.isKnown(file)) {
            membership.whenOutOfGrace(() -> forgetIfUnknown(file));
          }
        });
  }

  private void forgetIfUnknown(FileId file) {
    if (!tokens.isKnown(file)) {
      watcher.forget(file);
      export.forget(file);
    }
  }
}
