package spacefs.server.coherence;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.FileState;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.TokenMode;
import spacefs.server.export.Export;
import spacefs.server.export.ExportFile;
import spacefs.server.export.Versions;
import spacefs.server.export.Watcher;
import spacefs.server.session.Call;
import spacefs.server.session.EventLoop;
import spacefs.server.session.Membership;
import spacefs.server.tokens.Contention;
import spacefs.server.tokens.TokenTable;

/** Gives nodes the state of files, and watches each file for as long as some node knows it. */
public final class Grants {
  private final EventLoop loop;
  private final Export export;
  private final Versions versions;
  private final Watcher watcher;
  private final TokenTable tokens;
  private final Contention contention;
  private final Membership membership;

  public Grants(
      EventLoop loop,
      Export export,
      Versions versions,
      Watcher watcher,
      TokenTable tokens,
      Contention contention,
      Membership membership) {
    this.loop = loop;
    this.export = export;
    this.versions = versions;
    this.watcher = watcher;
    this.tokens = tokens;
    this.contention = contention;
    this.membership = membership;
  }

  /** Returns a directory whose entries the node may cache from now on. */
  @CanIgnoreReturnValue
  public ExportFile directory(long node, FileId id) {
    ExportFile directory = export.get(id);
    if (!directory.isDirectory()) {
      throw new FsException(Errno.ENOTDIR);
    }
    watcher.watch(directory);
    tokens.grantNames(node, id);
    return directory;
  }

  /** A file's state for a node, with whatever tokens can go with it. */
  public Grant.Builder grant(long node, ExportFile file, @Nullable TokenMode mode) {
    watcher.watch(file);
    FileState fileState = versions.stateOf(file);
    if (!file.isDirectory() && fileState.getLinks() > 1) {
      watcher.watchLinks(file);
    }
    Grant.Builder grant = Grant.newBuilder().setState(fileState);
    boolean cacheable = file.isRegular() && !contention.isShared(file.id(), loop.nanos());
    if (mode == TokenMode.TOKEN_WRITE && (fileState.getImmutable() || fileState.getAppendOnly())) {
      cacheable = false;
    }
    tokens.piggyback(node, file.id(), cacheable ? mode : null, grant);
    return grant;
  }

  /** Goes on with a call when what nodes have logged for the file so far is in the export. */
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
