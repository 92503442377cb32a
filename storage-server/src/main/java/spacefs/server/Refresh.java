package spacefs.server;

import java.util.Iterator;
import java.util.List;
import spacefs.core.FileId;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.TokenMode;
import spacefs.server.export.ExportFile;
import spacefs.server.tokens.TokenTable;

/**
 * Looks again at every cached file at or under one, for exports whose changes inotify cannot see.
 * It works in slices, so that other calls go on, and answers when every node has heard.
 */
final class Refresh {
  private static final int FILES_PER_EVENT = 500;

  private final Tables tables;
  private final Call call;
  private final Iterator<FileId> files;
  private int waitingFor = 1;

  Refresh(Tables tables, Call call) {
    this.tables = tables;
    this.call = call;
    files = tables.tokens.knownFiles().iterator();
  }

  void start() {
    for (int count = 0; count < FILES_PER_EVENT && files.hasNext(); count++) {
      FileId id = files.next();
      if (tables.export.isWithin(id, call.file())) {
        refresh(id);
      }
    }
    if (files.hasNext()) {
      tables.loop.post(() -> call.step(this::start));
    } else {
      heard();
    }
  }

  private void refresh(FileId id) {
    ExportFile file = tables.export.find(id);
    if (file == null || !file.isRegular()) {
      waitingFor++;
      tables.tokens.announce(
          TokenTable.SERVER, List.of(Tables.changeTo(id).setAllNames(true).build()), this::heard);
    } else if (tables.versions.hasChanged(file)) {
      waitingFor++;
      tables.borrow(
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
