package spacefs.server.tokens;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.Multiset;
import com.google.common.collect.Range;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Consumer;
import java.util.function.IntConsumer;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileId;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.Holding;
import spacefs.rpc.proto.Logged;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.RecallAck;
import spacefs.rpc.proto.TokenMode;
import spacefs.server.tokens.FileTokens.Acquirer;
import spacefs.server.tokens.FileTokens.AttributeCallback;
import spacefs.server.tokens.FileTokens.Waiter;

/**
 * Decides who may cache what: the lock server of STICS (Li, He and Zhang). Does no I/O; recalls go
 * to an {@link Outbox}, and whoever waits for them is called back.
 *
 * <p>A file's blocks are under shared-read and exclusive-write tokens, by range. A grant is the
 * widest range around the need that nobody else is in the way of, and it is sticky. Attributes can
 * be cached only while no other node may write. Requests for one file are served in order, and
 * nothing is granted on a file while a recall of it is unanswered, so a node's answer always refers
 * to all that it has been granted.
 *
 * <p>Names and attributes are changed by the server alone. It makes the change, tells the nodes
 * that cache the old value, and answers the call once they have dropped it.
 *
 * <p>A node answers a recall without waiting for any token, so there is no deadlock. Callbacks must
 * send their replies before they return, and may call back into the table.
 */
public final class TokenTable {
  /** Stands for the server in calls that concern every node. */
  public static final long SERVER = 0;

  /** Where the table's decisions go. It must not call back into the table. */
  public interface Outbox {
    void recall(long node, Recall recall);

    /** No node knows the file any more. */
    void forgotten(FileId file);
  }

  /** The end of a request for blocks. */
  public interface Grantee {
    void granted(Range<Long> blocks, boolean tookRecalls);

    /** A holder could not destage, and keeps its token. */
    void refused(int errno);
  }

  private record Unanswered(
      FileTokens file, Holder holder, Recall recall, boolean revokes, Consumer<RecallAck> then) {}

  private final Outbox outbox;
  private final Map<FileId, FileTokens> files = new HashMap<>();
  private final Set<FileTokens> contested = new LinkedHashSet<>();
  private final Map<Long, Unanswered> unanswered = new LinkedHashMap<>();
  private final Multiset<Long> filesPerNode = HashMultiset.create();
  private long nextRecallId = 1;
  private long lastStandIn;

  public TokenTable(Outbox outbox) {
    this.outbox = outbox;
  }

  /** Asks for a token, and recalls what is in its way. */
  public void acquire(long node, FileId file, TokenMode mode, Range<Long> need, Grantee grantee) {
    enqueue(file, new Acquirer(node, mode, need, grantee));
  }

  /**
   * Takes a token for the server itself, as a holder that no recall reaches, and gives {@code then}
   * the means to let go of it.
   */
  public void borrow(
      FileId file,
      TokenMode mode,
      Range<Long> blocks,
      Consumer<Runnable> then,
      IntConsumer refused) {
    long standIn = --lastStandIn;
    acquire(
        standIn,
        file,
        mode,
        blocks,
        new Grantee() {
          @Override
          public void granted(Range<Long> granted, boolean tookRecalls) {
            then.accept(() -> release(standIn, file, 0));
          }

          @Override
          public void refused(int errno) {
            refused.accept(errno);
          }
        });
  }

  /** Asks the other writers of a file what they have logged, without making them destage it. */
  public void askWriters(long node, FileId file, Consumer<List<Logged>> then) {
    if (hasOtherWriter(node, file)) {
      enqueue(file, new AttributeCallback(node, then));
    } else {
      then.accept(List.of());
    }
  }

  /**
   * Notes that {@code node} is being sent the file's state, and adds the tokens that are free to go
   * with it: the attributes if they are wanted, and then all blocks in {@code mode}.
   */
  public void piggyback(
      long node, FileId id, boolean attributes, @Nullable TokenMode mode, Grant.Builder grant) {
    FileTokens file = obtainRow(id);
    Holder holder = holder(file, node);
    holder.stamp = grant.getState().getStamp();
    grant.setAlone(file.holders.size() == 1);
    if (!attributes || !file.waiters.isEmpty() || hasOtherWriter(node, id)) {
      return;
    }
    holder.attributes = true;
    grant.setAttributes(true);
    if (mode != null
        && file.unansweredRecalls == 0
        && (mode == TokenMode.TOKEN_READ || file.holders.size() == 1)) {
      holder.add(mode, Wire.WHOLE_FILE);
      grant.setMode(mode).setBlocks(Wire.span(Wire.WHOLE_FILE));
    }
  }

  /**
   * Tells every node but {@code changer} of a change, and runs {@code then} when all have heard.
   */
  public void announce(long changer, List<Recall> changes, Runnable then) {
    int[] waitingFor = {1};
    Consumer<RecallAck> heard =
        ack -> {
          if (--waitingFor[0] == 0) {
            then.run();
          }
        };
    for (Recall change : changes) {
      FileTokens file = files.get(Wire.id(change.getFile()));
      if (file == null) {
        continue;
      }
      boolean names = change.getAllNames() || change.getNamesCount() > 0;
      for (Holder holder : file.holders) {

        boolean caches =
            holder.attributes || holder.unansweredRevocations > 0 || (names && holder.names);
        if (holder.node != changer && (caches || change.getUnlinked() || change.getOwner())) {
          waitingFor[0]++;
          recall(file, holder, change.toBuilder().setAttributes(true), heard);
        }
      }
    }
    heard.accept(RecallAck.getDefaultInstance());
  }

  /** Tells the nodes that know a file that it has no name, and leaves them their tokens. */
  public void announceUnlinked(FileId id) {
    FileTokens file = files.get(id);
    if (file != null) {
      file.holders.stream()
          .filter(holder -> holder.node > SERVER)
          .forEach(
              holder -> recall(file, holder, Recall.newBuilder().setUnlinked(true), ack -> {}));
    }
  }

  /** Recalls have rising ids. */
  public long lastRecallId() {
    return nextRecallId - 1;
  }

  /** For each node that has yet to answer a recall up to this id, the file of the oldest. */
  public Map<Long, FileId> oldestUnanswered(long lastId) {
    Map<Long, FileId> oldest = new LinkedHashMap<>();
    unanswered.values().stream()
        .takeWhile(asked -> asked.recall().getId() <= lastId)
        .forEach(asked -> oldest.putIfAbsent(asked.holder().node, asked.file().id));
    return oldest;
  }

  public void acknowledge(long node, RecallAck ack) {
    Unanswered asked = unanswered.get(ack.getId());
    if (asked == null || asked.holder().node != node) {
      return;
    }
    unanswered.remove(ack.getId());
    ack.getInUseList().forEach(file -> holder(obtainRow(Wire.id(file)), node));
    Recall recall = asked.recall();
    if (recall.hasBlocks() && ack.getErrno() == 0) {
      asked.holder().remove(Wire.blocks(recall.getBlocks()), recall.getKeepRead());
    } else if (recall.getGlimpse() && !ack.getStillWriting()) {
      asked.holder().remove(Wire.WHOLE_FILE, true);
    }
    asked.holder().unansweredRecalls--;
    asked.holder().unansweredRevocations -= asked.revokes() ? 1 : 0;
    asked.file().unansweredRecalls--;
    asked.then().accept(ack);
    advance(asked.file());
  }

  /** The node gives up the file, unless it has since been sent a state newer than {@code stamp}. */
  public void release(long node, FileId id, long stamp) {
    FileTokens file = files.get(id);
    Holder holder = file == null ? null : file.holder(node);
    if (file != null && holder != null && holder.stamp <= stamp) {
      file.holders.remove(holder);
      filesPerNode.remove(node);
      if (holder.unansweredRecalls > 0) {
        excuse(asked -> asked.holder() == holder);
      }
      advance(file);
    }
  }

  /**
   * Ends all that a node holds or waits for, because it has dropped its caches or its lease is
   * over. It goes on knowing {@code inUse} and writing {@code writes}, with no gap for others to
   * slip in.
   */
  public void reset(long node, Set<FileId> inUse, Map<FileId, List<Range<Long>>> writes) {
    Set<FileTokens> touched = new LinkedHashSet<>();
    for (FileTokens file : contested) {
      Waiter first = file.waiters.peek();
      file.waiters.removeIf(waiter -> waiter.node() == node);
      if (first != file.waiters.peek()) {
        file.nextWaiter();
      }
      touched.add(file);
    }
    for (FileTokens file : files.values()) {
      if (file.holders.removeIf(holder -> holder.node == node)) {
        touched.add(file);
      }
    }
    filesPerNode.setCount(node, 0);
    inUse.forEach(id -> holder(obtainRow(id), node));
    writes.forEach(
        (id, ranges) -> {
          FileTokens file = obtainRow(id);
          ranges.forEach(blocks -> holder(file, node).add(TokenMode.TOKEN_WRITE, blocks));
          if (file.waiters.peek() instanceof AttributeCallback) {
            file.recalled = false; // Its question was lost: ask again.
          }
        });
    excuse(asked -> asked.holder().node == node);
    touched.forEach(this::advance);
  }

  public boolean mayWrite(long node, FileId id, Range<Long> blocks) {
    FileTokens file = files.get(id);
    Holder holder = file == null ? null : file.holder(node);
    return holder != null && holder.ranges.covers(TokenMode.TOKEN_WRITE, blocks);
  }

  public boolean hasOtherWriter(long node, FileId id) {
    FileTokens file = files.get(id);
    return file != null && file.hasOtherWriter(node);
  }

  public boolean isKnown(FileId file) {
    return files.containsKey(file);
  }

  public boolean isKnownTo(long node, FileId id) {
    FileTokens file = files.get(id);
    return file != null && file.holder(node) != null;
  }

  public boolean isKnownOnlyTo(long node, FileId id) {
    FileTokens file = files.get(id);
    return file != null && file.holders.size() == 1 && file.holder(node) != null;
  }

  public List<Holding> holdings(FileId id) {
    FileTokens file = files.get(id);
    return file == null
        ? List.of()
        : file.holders.stream()
            .filter(holder -> holder.node > SERVER)
            .map(Holder::describe)
            .toList();
  }

  public List<FileId> knownFiles() {
    return List.copyOf(files.keySet());
  }

  public int fileCount() {
    return files.size();
  }

  public int fileCount(long node) {
    return filesPerNode.count(node);
  }

  /** Counts each file once for each node that knows it. */
  public int holderCount() {
    return filesPerNode.size();
  }

  @Nullable FileTokens row(FileId id) {
    return files.get(id);
  }

  /** The caller gives a new row a holder. */
  FileTokens obtainRow(FileId id) {
    return files.computeIfAbsent(id, FileTokens::new);
  }

  @CanIgnoreReturnValue
  Holder holder(FileTokens file, long node) {
    Holder holder = file.holder(node);
    if (holder == null) {
      holder = new Holder(node);
      file.holders.add(holder);
      filesPerNode.add(node);
    }
    return holder;
  }

  private void enqueue(FileId id, Waiter waiter) {
    FileTokens file = obtainRow(id);
    file.waiters.add(waiter);
    contested.add(file);
    advance(file);
  }

  void recall(FileTokens file, Holder holder, Recall.Builder what, Consumer<RecallAck> then) {
    Recall recall = what.setId(nextRecallId++).setFile(Wire.ref(file.id)).build();
    boolean revokes = (holder.attributes && recall.getAttributes()) || recall.getAllNames();
    holder.attributes &= !recall.getAttributes();
    holder.unansweredRevocations += revokes ? 1 : 0;
    holder.unansweredRecalls++;
    file.unansweredRecalls++;
    unanswered.put(recall.getId(), new Unanswered(file, holder, recall, revokes, then));
    outbox.recall(holder.node, recall);
  }

  /** Counts recalls as answered because their holders are gone. */
  private void excuse(Predicate<Unanswered> which) {
    for (Unanswered asked : unanswered.values().stream().filter(which).toList()) {
      acknowledge(
          asked.holder().node, RecallAck.newBuilder().setId(asked.recall().getId()).build());
    }
  }

  private void advance(FileTokens file) {
    if (file.advancing) {
      return;
    }
    file.advancing = true;
    try {
      while (file.unansweredRecalls == 0 && !file.waiters.isEmpty()) {
        Waiter first = file.waiters.element();
        if (first instanceof Acquirer acquirer) {
          serve(file, acquirer);
        } else if (first instanceof AttributeCallback callback) {
          serve(file, callback);
        }
      }
    } finally {
      file.advancing = false;
    }
    if (file.waiters.isEmpty()) {
      contested.remove(file);
      if (file.holders.isEmpty() && files.remove(file.id, file)) {
        outbox.forgotten(file.id);
      }
    }
  }

  private void serve(FileTokens file, Acquirer acquirer) {
    int errno = file.errno;
    if (errno == 0 && recallConflicts(file, acquirer)) {
      file.recalled = true;
      return;
    }
    boolean tookRecalls = file.recalled;
    file.waiters.remove();
    file.nextWaiter();
    if (errno != 0) {
      acquirer.grantee().refused(errno);
      return;
    }
    Range<Long> blocks = file.widest(acquirer);
    Holder holder = holder(file, acquirer.node());
    holder.add(acquirer.mode(), blocks);
    long first = acquirer.need().lowerEndpoint();
    holder.focus = Range.closedOpen(first, first + 1);
    acquirer.grantee().granted(blocks, tookRecalls);
  }

  private void serve(FileTokens file, AttributeCallback callback) {
    if (file.recalled) {
      List<Logged> logged = file.logged;
      file.waiters.remove();
      file.nextWaiter();
      callback.then().accept(logged);
      return;
    }
    List<Logged> answers = new ArrayList<>();
    file.recalled = true;
    file.logged = answers;
    for (Holder holder : file.holders) {
      if (holder.node != callback.node() && holder.ranges.writes()) {
        recall(
            file,
            holder,
            Recall.newBuilder().setGlimpse(true),
            ack -> {
              if (ack.hasLogged()) {
                answers.add(ack.getLogged());
              }
            });
      }
    }
  }

  private boolean recallConflicts(FileTokens file, Acquirer acquirer) {
    boolean writing = acquirer.mode() == TokenMode.TOKEN_WRITE;
    for (Holder holder : file.holders) {
      boolean overlaps = holder.ranges.inTheWayOf(acquirer.mode()).intersects(acquirer.need());
      if (holder.node == acquirer.node() || !(overlaps || (writing && holder.attributes))) {
        continue;
      }
      Recall.Builder what = Recall.newBuilder().setAttributes(writing).setKeepRead(!writing);
      if (overlaps) {
        what.setBlocks(Wire.span(holder.yieldTo(acquirer.mode(), acquirer.need())));
      }
      recall(
          file,
          holder,
          what,
          ack -> {
            if (ack.getErrno() != 0 && file.waiters.peek() == acquirer) {
              file.errno = ack.getErrno();
            }
          });
    }
    return file.unansweredRecalls > 0;
  }
}
