package spacefs.server.coherence;

import com.google.protobuf.ByteString;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.function.Predicate;
import spacefs.core.FileId;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.TokenMode;
import spacefs.server.export.ExportFile;
import spacefs.server.export.Versions;
import spacefs.server.export.Watcher;
import spacefs.server.session.EventLoop;
import spacefs.server.tokens.DirectoryTokens;
import spacefs.server.tokens.TokenTable;

/** Tells the nodes that cache a file of changes that were made directly in the export. */
public final class DirectChanges implements Versions.Listener, Watcher.Listener {
  private final EventLoop loop;
  private final TokenTable tokens;
  private final DirectoryTokens directories;
  private final Predicate<FileId> isWatched;

  /** Files whose tokens are being recalled. */
  private final Set<FileId> recalling = new HashSet<>();

  public DirectChanges(
      EventLoop loop, TokenTable tokens, DirectoryTokens directories, Predicate<FileId> isWatched) {
    this.loop = loop;
    this.tokens = tokens;
    this.directories = directories;
    this.isWatched = isWatched;
  }

  @Override
  public void ownerChanged(ExportFile file) {
    if (isKnown(file)) {
      loop.post(() -> announce(Grants.changeTo(file.id()).setOwner(true)));
    }
  }

  @Override
  public void changedDirectly(ExportFile file) {
    FileId id = file.id();
    if (!isKnown(file)) {
      return;
    }
    // Later, since the change may have been found in the middle of a grant.
    if (!file.isRegular()) {
      boolean names = file.isDirectory() && !isWatched.test(id);
      loop.post(() -> announce(Grants.changeTo(id).setAllNames(names)));
    } else {
      recallBlocks(id);
    }
  }

  @Override
  public void unlinked(ExportFile file) {
    if (isKnown(file)) {
      loop.post(() -> announce(Grants.changeTo(file.id()).setUnlinked(true)));
    }
  }

  @Override
  public void gone(FileId file) {
    tokens.announceUnlinked(file);
  }

  @Override
  public void invalidate(FileId file) {
    if (tokens.isKnown(file)) {
      allNamesChanged(file);
      recallBlocks(file);
    }
  }

  private boolean isKnown(ExportFile file) {
    if (!file.isDirectory()) {
      directories.split(file.id(), file.names());
    }
    return tokens.isKnown(file.id());
  }

  private void recallBlocks(FileId id) {
    if (recalling.add(id)) {
      loop.post(
          () ->
              tokens.borrow(
                  id,
                  TokenMode.TOKEN_WRITE,
                  Wire.WHOLE_FILE,
                  release -> {
                    recalling.remove(id);
                    release.run();
                  },
                  errno -> recalling.remove(id)));
    }
  }

  @Override
  public void namesChanged(FileId directory, List<ByteString> names) {
    announce(Grants.changeTo(directory).addAllNames(names));
  }

  @Override
  public void allNamesChanged(FileId directory) {
    announce(Grants.changeTo(directory).setAllNames(true));
  }

  private void announce(Recall.Builder change) {
    tokens.announce(TokenTable.SERVER, List.of(change.build()), () -> {});
  }
}
