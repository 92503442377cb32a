package spacefs.server.namespace;

import org.jspecify.annotations.Nullable;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.rpc.PackedListing;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.ListedName;
import spacefs.rpc.proto.Listing;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.TokenMode;
import spacefs.server.coherence.Grants;
import spacefs.server.export.DirectoryScan;
import spacefs.server.export.Export;
import spacefs.server.export.ExportFile;
import spacefs.server.export.ServerState;
import spacefs.server.export.Watcher;
import spacefs.server.posix.Handle;
import spacefs.server.posix.OpenFile;
import spacefs.server.session.Call;
import spacefs.server.tokens.DirectoryTokens;
import spacefs.server.tokens.TokenTable;

/** Lists a page of a directory, under the directory's token for as many of its files as it can. */
public final class ListingCalls {
  private final ServerState state;
  private final Export export;
  private final Watcher watcher;
  private final TokenTable tokens;
  private final DirectoryTokens directories;
  private final Grants grants;

  public ListingCalls(
      ServerState state,
      Export export,
      Watcher watcher,
      TokenTable tokens,
      DirectoryTokens directories,
      Grants grants) {
    this.state = state;
    this.export = export;
    this.watcher = watcher;
    this.tokens = tokens;
    this.directories = directories;
    this.grants = grants;
  }

  public void list(Call call) {
    Queries.requireRoom(tokens, call);
    ExportFile directory = grants.directory(call, call.file());
    boolean packs = call.speaks(Wire.DIRECTORY_PROTOCOL);
    directories.grantNames(call.node(), directory.id(), packs); // Even if it is contended.
    Page page = new Page(call, directory, packs);
    try (DirectoryScan scan = export.scan(directory)) {
      call.outside(() -> scan.read(call.request().getList()));
      boolean covers = packs && watcher.isWatched(directory.id());
      if (covers) {
        directories.grantFiles(call.node(), directory.id());
        watcher.watchFilesIn(directory);
      }
      page.listing
          .setStamp(state.nextNumber())
          .setLast(scan.isLast())
          .setReadOnly(scan.isReadOnly());
      for (DirectoryScan.Entry entry : scan.entries()) {
        FileId id = entry.id();
        boolean stands = id != null && scan.stands(id);
        if (id != null && stands && covers && entry.plain() != null && directories.cover(id)) {
          scan.keep(id, entry);
          page.add(entry.dirent(), id, entry.plain(), null);
        } else if (id != null
            && stands
            && packs
            && tokens.mayWrite(call.node(), id, Wire.WHOLE_FILE)) {
          page.add(entry.dirent(), id, null, null); // The node knows it best.
        } else {
          page.open(entry.dirent());
        }
      }
    }
    call.reply(
        Reply.newBuilder()
            .setListing(page.build())
            .setSubject(grants.grant(call.node(), directory, null)));
  }

  /** A reply that is being put together, in the form that its node understands. */
  private final class Page {
    final Listing.Builder listing = Listing.newBuilder();
    private final PackedListing.Builder packed = new PackedListing.Builder();
    private final Call call;
    private final ExportFile directory;
    private final boolean packs;

    Page(Call call, ExportFile directory, boolean packs) {
      this.call = call;
      this.directory = directory;
      this.packs = packs;
    }

    /** Adds a name with the tokens of its own file, unless it has just been deleted. */
    void open(OpenFile.Dirent dirent) {
      listing.setNext(dirent.next());
      FileId unknown = new FileId(dirent.inode(), 0);
      if (Handle.isDot(dirent.name())) {
        FileId id = dirent.name().size() == 1 ? directory.id() : export.parentOf(directory);
        add(dirent, id == null ? unknown : new FileId(id.inode(), 0), null, null);
        return;
      }
      try {
        ExportFile file = export.child(directory, dirent.name());
        if (file != null) {
          add(dirent, file.id(), null, grants.grant(call.node(), file, TokenMode.TOKEN_READ));
        }
      } catch (FsException e) {
        add(dirent, unknown, null, null); // A lookup will give the error.
      }
    }

    void add(
        OpenFile.Dirent dirent,
        FileId id,
        PackedListing.@Nullable Covered covered,
        Grant.@Nullable Builder grant) {
      listing.setNext(dirent.next());
      if (packs) {
        packed.add(dirent.name(), dirent.next(), id, dirent.type(), covered);
      }
      if (grant != null || !packs) {
        ListedName.Builder listed = listing.addNamesBuilder().setName(dirent.name());
        listed.setNext(dirent.next()).setInode(id.inode()).setType(dirent.type());
        if (grant != null) {
          listed.setGrant(grant);
        }
      }
    }

    Listing.Builder build() {
      return listing.setPacked(packed.build());
    }
  }
}
