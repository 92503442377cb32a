package spacefs.server.coherence;

import java.util.Iterator;
import java.util.List;
import spacefs.core.FileId;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.TokenMode;
import spacefs.server.export.Export;
import spacefs.server.export.ExportFile;
import spacefs.server.export.Versions;
import spacefs.server.session.Call;
import spacefs.server.session.EventLoop;
import spacefs.server.tokens.TokenTable;

/**
 * Looks again at every cached file at or under one, for exports whose changes inotify cannot see.
 * It works in slices, so that other calls go on, and answers when every node has heard.
 */
public final class Refresh {
  private static final int FILES_PER_EVENT = 500;

  private final EventLoop loop;
  private final Export export;
  private final Versions versions;
  private final TokenTable tokens;
  private final Call call;
  private final Iterator<FileId> files;
  private int waitingFor = 1;

  public Refresh(EventLoop loop, Export export, Versions versions, TokenTable tokens, Call call) {
    this.loop = loop;
    this.export = export;
    this.versions = versions;
    this.tokens = tokens;
    this.call = call;
    files = tokens.knownFiles().iterator();
  }

  public void start() {
    for (int count = 0; count < FILES_PER_EVENT && files.hasNext(); count++) {
      FileId id = files.next();
      if (export.isWithin(id, call.file())) {
        refresh(id);
      }
    }
    if (files.hasNext()) {
      loop.post(() -> call.step(this::start));
    } else {
      heard();
    }
  }

  private void refresh(FileId id) {
    ExportFile file = export.find(id);
    if (file == null || !file.isRegular()) {
      waitingFor++;
      tokens.announce(
          TokenTable.SERVER, List.of(Grants.changeTo(id).setAllNames(true).build()), this::heard);
    } else if (versions.hasChanged(file)) {
      waitingFor++;
      tokens.borrow(
          id,
          TokenMode.TOKEN_WRITE,
          Wire.WHOLE_FILE,
          release -> {
            release.run();
            heard();
          },
          errno -> heard());
    }
  }

  private void heard() {
    if (--waitingFor == 0) {
      call.reply(Reply.newBuilder());
    }
  }
}
