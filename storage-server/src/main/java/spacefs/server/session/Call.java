package spacefs.server.session;

import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.Errno;
import spacefs.core.FileId;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Recall;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.StoredCall;
import spacefs.server.export.ServerState;
import spacefs.server.tokens.TokenTable;

/** One request, from its arrival to its last reply. It may span several events. */
public final class Call {
  private static final Logger LOG = LoggerFactory.getLogger(Call.class);

  private final Session session;
  private final Request request;
  private final Connection connection;
  private final ServerState state;

  /** Set while the call may leave the lock. */
  private @Nullable EventLoop turnOn;

  public Call(Connection connection, Session session, Request request, ServerState state) {
    this.state = state;
    this.connection = connection;
    this.session = session;
    this.request = request;
    connection.countCalls(1);
  }

  public Session session() {
    return session;
  }

  public Request request() {
    return request;
  }

  public long node() {
    return session.node();
  }

  public FileId file() {
    return Wire.id(request.getFile());
  }

  /** What an earlier try of this request left behind. */
  public @Nullable StoredCall earlierTry() {
    return session.requests().get(request.getId());
  }

  public void remember(@Nullable StoredCall note) {
    session.requests().set(request.getId(), note);
  }

  /** False once the node has reconnected; it then sends the request anew. */
  boolean isLive() {
    return connection.isOpen();
  }

  /** Runs the next part of the call, and turns its failure into the reply. */
  public void step(Runnable part) {
    try {
      if (isLive()) {
        part.run();
      }
    } catch (RuntimeException e) {
      fail(errnoOf(e));
    }
  }

  /** As {@link #step}, for a part that has its {@link Turns turn}. No hello or fence crosses it. */
  void stepInTurn(EventLoop loop, Runnable part) {
    session.beginTransfer();
    turnOn = loop;
    try {
      step(part);
    } finally {
      turnOn = null;
      session.endTransfer();
    }
  }

  /**
   * Runs a disk call, without the loop's lock if this call has its turn. The caller retains the
   * files that it goes on using.
   */
  public void outside(Runnable diskCall) {
    if (turnOn == null) {
      diskCall.run();
    } else {
      turnOn.outside(diskCall);
    }
  }

  public boolean speaks(int protocol) {
    return session.protocol() >= protocol;
  }

  public static int errnoOf(RuntimeException failure) {
    if (failure instanceof FsException expected) {
      return expected.errno();
    }
    LOG.error("A call failed", failure);
    return Errno.EIO;
  }

  public void fail(int errno) {
    reply(Reply.newBuilder().setErrno(errno));
  }

  public void reply(Reply.Builder reply) {
    if (!reply.getMore()) {
      connection.countCalls(-1);
    }
    state.commit(); // A restarted server finds the files in a reply only by their records.

    connection.send(ServerMessage.newBuilder().setReply(reply.setId(request.getId())));
  }

  /**
   * Replies to a call that changed something. The result goes out at once, in order with whatever
   * changes it next; the call ends when the other nodes have dropped the old values.
   */
  public void replyOnceHeard(TokenTable tokens, List<Recall> changes, Reply.Builder reply) {
    AtomicBoolean sent = new AtomicBoolean();
    tokens.announce(
        node(), changes, () -> reply(sent.getAndSet(true) ? Reply.newBuilder() : reply));
    if (!sent.getAndSet(true)) {
      reply(reply.setMore(true));
    }
  }
}
