package spacefs.server.tokens;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.List;
import java.util.Map;
import java.util.function.BiConsumer;
import java.util.function.LongSupplier;
import spacefs.core.FileId;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Holding;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.Split;
import spacefs.rpc.proto.TokenMode;

/**
 * The tokens on directories, which are rows of the {@link TokenTable} like any others.
 *
 * <p>A directory's read token covers its names, and the attributes and blocks of the files that its
 * listing describes. The table has nothing for such a file. Before the file changes, the token is
 * <em>split</em>: each node that holds it is given the file's own tokens, and from there on the
 * usual recalls apply.
 *
 * <p>A directory's write token is a write token on all of its blocks. A node gets it only for a
 * directory that it has just made, so it never goes back and forth.
 */
public final class DirectoryTokens {
  private final TokenTable table;
  private final LongSupplier stamps;
  private final BiConsumer<Long, Split> outbox;

  public DirectoryTokens(TokenTable table, LongSupplier stamps, BiConsumer<Long, Split> outbox) {
    this.table = table;
    this.stamps = stamps;
    this.outbox = outbox;
  }

  /** From now on the node is told of every change to the directory's entries. */
  public void grantNames(long node, FileId directory, boolean revocable) {
    Holder holder = table.holder(table.obtainRow(directory), node);
    holder.names = true;
    holder.namesRevocable = revocable;
  }

  /** The same, and of every change to a file that {@link #cover} lets into its listing. */
  public void grantFiles(long node, FileId directory) {
    grantNames(node, directory, true);
    table.holder(table.obtainRow(directory), node).coversFiles = true;
  }

  public boolean hasNames(long node, FileId directory) {
    FileTokens row = table.row(directory);
    Holder holder = row == null ? null : row.holder(node);
    return holder != null && holder.names;
  }

  /** Takes the read token from the other nodes, so that later changes need not tell them. */
  public void revoke(long changer, FileId directory) {
    FileTokens row = table.obtainRow(directory);
    table.holder(row, changer);
    for (Holder holder : row.holders) {
      if (holder.node != changer && holder.names && holder.namesRevocable) {
        holder.names = false;
        holder.coversFiles = false;
        table.recall(
            row, holder, Recall.newBuilder().setAllNames(true).setAttributes(true), ack -> {});
      }
    }
  }

  /** Lets a listing describe the file, unless somebody writes it or is about to. */
  public boolean cover(FileId file) {
    FileTokens row = table.row(file);
    if (row == null) {
      return true;
    }
    boolean calm =
        row.waiters.isEmpty()
            && row.unansweredRecalls == 0
            && !row.hasOtherWriter(TokenTable.SERVER);
    row.split &= !calm;
    return calm;
  }

  /** Comes before any change to the file. It was last seen under these names, by directory. */
  public void split(FileId file, Iterable<Map.Entry<FileId, ByteString>> names) {
    FileTokens row = table.row(file);
    if (row != null && row.split) {
      return;
    }
    for (Map.Entry<FileId, ByteString> name : names) {
      FileTokens directory = table.row(name.getKey());
      for (Holder covering : directory == null ? List.<Holder>of() : directory.holders) {
        // A node whose token is being revoked may still be using it.
        if (covering.coversFiles
            || (covering.namesRevocable && !covering.names && covering.unansweredRevocations > 0)) {
          row = table.obtainRow(file);
          split(row, covering.node, name.getKey(), name.getValue());
        }
      }
    }
    if (row != null) {
      row.split = true;
    }
  }

  private void split(FileTokens row, long node, FileId directory, ByteString name) {
    if (row.hasOtherWriter(TokenTable.SERVER)) {
      return; // Then no listing has described it.
    }
    Holder holder = table.holder(row, node);
    holder.attributes = true;
    holder.add(TokenMode.TOKEN_READ, Wire.WHOLE_FILE);
    holder.stamp = stamps.getAsLong();
    outbox.accept(
        node,
        Split.newBuilder()
            .setFile(Wire.ref(row.id))
            .setDirectory(Wire.ref(directory))
            .setName(name)
            .setStamp(holder.stamp)
            .build());
  }

  /** The tokens that nodes may have on a file through its directory, and not of its own. */
  public List<Holding> holdingsThrough(FileId directory, FileId file) {
    FileTokens own = table.row(file);
    FileTokens row = table.row(directory);
    if (row == null || (own != null && (own.split || own.hasOtherWriter(TokenTable.SERVER)))) {
      return List.of();
    }
    return row.holders.stream()
        .filter(holder -> holder.coversFiles && !table.isKnownTo(holder.node, file))
        .map(
            holder ->
                Holding.newBuilder()
                    .setNode(holder.node)
                    .setAttributes(true)
                    .addRead(Wire.span(Wire.WHOLE_FILE))
                    .build())
        .toList();
  }

  /**
   * Gives a node all the tokens on what it has just made. False if another node knows it already.
   */
  @CanIgnoreReturnValue
  public boolean delegate(long node, FileId made, boolean directory) {
    FileTokens row = table.obtainRow(made);
    Holder holder = table.holder(row, node);
    if (row.holders.size() > 1 || !row.waiters.isEmpty() || row.unansweredRecalls > 0) {
      return false;
    }
    holder.attributes = true;
    holder.add(TokenMode.TOKEN_WRITE, Wire.WHOLE_FILE);
    if (directory) {
      grantNames(node, made, true);
    }
    return true;
  }
}
