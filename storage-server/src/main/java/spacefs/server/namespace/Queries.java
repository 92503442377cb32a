package spacefs.server.namespace;

import com.google.protobuf.ByteString;
import java.util.function.Function;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.Logged;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.TokenMode;
import spacefs.server.coherence.Grants;
import spacefs.server.export.Export;
import spacefs.server.export.ExportFile;
import spacefs.server.export.Versions;
import spacefs.server.posix.Handle;
import spacefs.server.session.Call;
import spacefs.server.tokens.TokenTable;

/** The calls that only look at one name or one file. */
public final class Queries {
  /** Far above what a node keeps by itself. */
  static final int MAX_FILES_PER_NODE = 2_000_000;

  private final Export export;
  private final Versions versions;
  private final TokenTable tokens;
  private final Grants grants;

  public Queries(Export export, Versions versions, TokenTable tokens, Grants grants) {
    this.export = export;
    this.versions = versions;
    this.tokens = tokens;
    this.grants = grants;
  }

  public void lookup(Call call) {
    requireRoom(tokens, call);
    ByteString name = call.request().getName();
    ExportFile directory = grants.directory(call, call.file());
    // This waits for the disk. The look under the lock then finds what it needs in memory.
    directory.retain();
    try {
      call.outside(() -> directory.handle().statChild(name));
    } finally {
      directory.release();
    }
    withLoggedWrites(call, () -> export.child(grants.directory(call, call.file()), name));
  }

  public void getAttributes(Call call) {
    withLoggedWrites(call, () -> export.get(call.file()));
  }

  /** Replies with a file's attributes, counting what other nodes have logged but not destaged. */
  private void withLoggedWrites(Call call, Supplier<@Nullable ExportFile> finder) {
    ExportFile file = finder.get();
    if (file == null) {
      call.reply(replyTo(call));
    } else if (!tokens.hasOtherWriter(call.node(), file.id())) {
      call.reply(replyTo(call).setSubject(grants.grant(call.node(), file, TokenMode.TOKEN_READ)));
    } else {
      tokens.askWriters(
          call.node(),
          file.id(),
          logged ->
              call.step(
                  () -> {
                    ExportFile now = finder.get();
                    if (now == null || !now.id().equals(file.id())) {
                      withLoggedWrites(call, finder); // The name moved on meanwhile.
                      return;
                    }
                    logged.forEach(one -> versions.applyLoggedMode(now, one));
                    Grant.Builder grant = grants.grant(call.node(), now, TokenMode.TOKEN_READ);
                    logged.stream().reduce(Queries::merge).ifPresent(grant::setLogged);
                    call.reply(replyTo(call).setSubject(grant));
                  }));
    }
  }

  private Reply.Builder replyTo(Call call) {
    return Reply.newBuilder()
        .setShared(call.request().hasLookup() && grants.lacksNames(call, call.file()));
  }

  private static Logged merge(Logged a, Logged b) {
    Logged later = Wire.instant(a.getCtime()).isAfter(Wire.instant(b.getCtime())) ? a : b;
    return later.toBuilder().setEnd(Math.max(a.getEnd(), b.getEnd())).build();
  }

  static void requireRoom(TokenTable tokens, Call call) {
    if (tokens.fileCount(call.node()) >= MAX_FILES_PER_NODE) {
      throw new FsException(Errno.ENFILE);
    }
  }

  public void readLink(Call call) {
    replyWith(call, Handle::readLink);
  }

  public void getXattr(Call call) {
    replyWith(call, handle -> handle.getXattr(call.request().getName()));
  }

  public void listXattrs(Call call) {
    replyWith(call, Handle::listXattrs);
  }

  private void replyWith(Call call, Function<Handle, ByteString> query) {
    call.reply(Reply.newBuilder().setData(query.apply(export.get(call.file()).handle())));
  }

  public void listTokens(Call call) {
    call.reply(Reply.newBuilder().addAllHoldings(grants.holdings(call.file())));
  }

  public void statFs(Call call) {
    call.reply(Reply.newBuilder().setCapacity(export.root().handle().capacity()));
  }
}
