package spacefs.server.namespace;

import spacefs.rpc.Wire;
import spacefs.rpc.proto.Reply;
import spacefs.server.export.ExportFile;
import spacefs.server.export.SecurityXattrs;
import spacefs.server.export.ServerState;
import spacefs.server.export.Watcher;
import spacefs.server.session.Call;
import spacefs.server.tokens.DirectoryTokens;

/**
 * Decides whether a node may log changes in a directory that it has just made. It may where it can
 * foresee what the export will make of each change, so that a refusal is rare.
 */
public final class Delegations {
  private final ServerState state;
  private final DirectoryTokens directories;
  private final Watcher watcher;

  public Delegations(ServerState state, DirectoryTokens directories, Watcher watcher) {
    this.state = state;
    this.directories = directories;
    this.watcher = watcher;
  }

  /** Returns whether the node now has the directory's write token. */
  boolean offer(Call call, ExportFile made) {
    return made.isDirectory()
        && state.isWritable()
        && watcher.isWatched(made.id())
        && made.handle().isOnLocalPosixFileSystem()
        && SecurityXattrs.lacks(made.handle(), SecurityXattrs.DEFAULT_ACL)
        && directories.delegate(call.node(), made.id(), true);
  }

  /** The node has made this in its log, under the write token of its directory. */
  void inherit(Call call, ExportFile made) {
    directories.delegate(call.node(), made.id(), made.isDirectory());
    watcher.watch(made);
  }

  public void reserveIds(Call call) {
    call.reply(Reply.newBuilder().setFirstId(Wire.ref(state.reserveIds())));
  }
}
