package spacefs.server.dispatch;

import java.util.List;
import spacefs.core.FileId;
import spacefs.rpc.LoggedChanges;
import spacefs.server.coherence.Grants;
import spacefs.server.session.Call;
import spacefs.server.session.EventLoop;
import spacefs.server.session.Turns;
import spacefs.server.tokens.TokenTable;

/**
 * Runs a call on a directory's names once no other node has changes to them in its log, in its
 * turn.
 */
public final class DirectoryCalls {
  private final EventLoop loop;
  private final Turns turns;
  private final TokenTable tokens;
  private final Grants grants;

  public DirectoryCalls(EventLoop loop, Turns turns, TokenTable tokens, Grants grants) {
    this.loop = loop;
    this.turns = turns;
    this.tokens = tokens;
    this.grants = grants;
  }

  void run(Call call, Runnable part) {
    List<FileId> directories =
        call.request().hasRename()
            ? LoggedChanges.directories(call.request())
            : List.of(call.file());
    for (FileId directory : directories) {
      if (tokens.hasOtherWriter(call.node(), directory)) {
        grants.onceDestaged(call, directory, () -> runLater(call, part));
        return;
      }
    }
    turns.take(call, directories, part);
  }

  /**
   * The same from a callback of the token table, in the middle of which nobody may leave the lock.
   */
  void runLater(Call call, Runnable part) {
    loop.post(() -> call.step(() -> run(call, part)));
  }
}
