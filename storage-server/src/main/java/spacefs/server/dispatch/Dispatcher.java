package spacefs.server.dispatch;

import com.codahale.metrics.Counter;
import com.codahale.metrics.MetricRegistry;
import java.util.EnumSet;
import java.util.List;
import java.util.Set;
import java.util.function.Consumer;
import java.util.function.Supplier;
import spacefs.core.Errno;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Release;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.TokenMode;
import spacefs.server.data.DataCalls;
import spacefs.server.data.LockCalls;
import spacefs.server.export.ServerState;
import spacefs.server.namespace.AttributeChanges;
import spacefs.server.namespace.ChangeBatches;
import spacefs.server.namespace.Delegations;
import spacefs.server.namespace.ListingCalls;
import spacefs.server.namespace.NameChanges;
import spacefs.server.namespace.Queries;
import spacefs.server.session.Call;
import spacefs.server.session.Connection;
import spacefs.server.session.Membership;
import spacefs.server.session.Session;
import spacefs.server.tokens.TokenTable;

/** Sends each message of a control stream to the code that handles it. Runs on the loop. */
public final class Dispatcher {
  private static final int MAX_CALLS_PER_NODE = 4096;
  private static final Set<Request.CallCase> CHANGES =
      EnumSet.of(
          Request.CallCase.MAKE,
          Request.CallCase.LINK,
          Request.CallCase.REMOVE,
          Request.CallCase.RENAME,
          Request.CallCase.SET_ATTRIBUTES,
          Request.CallCase.SET_XATTR,
          Request.CallCase.REMOVE_XATTR,
          Request.CallCase.WRITE_THROUGH,
          Request.CallCase.CHANGES);

  /** The code for each kind of call. */
  public record Handlers(
      Queries queries,
      ListingCalls listings,
      NameChanges names,
      Delegations delegations,
      ChangeBatches batches,
      AttributeChanges attributes,
      DataCalls data,
      LockCalls locks,
      Consumer<Call> refresh) {}

  private final ServerState state;
  private final TokenTable tokens;
  private final Membership membership;
  private final DirectoryCalls directories;
  private final Handlers handlers;
  private final Supplier<List<String>> warnings;
  private final boolean readOnly;
  private final Counter calls;

  public Dispatcher(
      ServerState state,
      TokenTable tokens,
      Membership membership,
      DirectoryCalls directories,
      Handlers handlers,
      Supplier<List<String>> warnings,
      boolean readOnly,
      MetricRegistry metrics) {
    this.state = state;
    this.tokens = tokens;
    this.membership = membership;
    this.directories = directories;
    this.handlers = handlers;
    this.warnings = warnings;
    this.readOnly = readOnly;
    calls = metrics.counter("calls");
  }

  void handle(Connection connection, NodeMessage message) {
    Session session = connection.session();
    if (!connection.isOpen()) {
      return;
    }
    if (session == null) {
      membership.hello(connection, message.getHello());
      return;
    }
    switch (message.getKindCase()) {
      case RENEW -> {
        membership.renew(session, message.getRenew());
        connection.send(
            ServerMessage.newBuilder()
                .setRenewed(
                    message.getRenew().toBuilder().clearFigures().addAllWarnings(warnings.get())));
      }
      case REQUEST ->
          begin(new Call(connection, session, message.getRequest(), state), connection.calls());
      case ACK -> tokens.acknowledge(session.node(), message.getAck());
      case RELEASE -> {
        Release release = message.getRelease();
        for (int i = 0; i < Math.min(release.getFilesCount(), release.getStampsCount()); i++) {
          tokens.release(session.node(), Wire.id(release.getFiles(i)), release.getStamps(i));
        }
      }
      case CANCEL ->
          membership.whenOutOfGrace(
              () -> handlers.locks().cancel(session.node(), message.getCancel()));
      case LOCKS_CHECKED -> handlers.locks().checked(connection, message.getLocksChecked());
      case GOODBYE -> membership.goodbye(session);
      case HELLO, KIND_NOT_SET -> connection.close();
    }
  }

  private void begin(Call call, int waiting) {
    Request request = call.request();
    calls.inc();
    call.session().requests().forgetBelow(request.getSettledBelow());
    if (waiting > MAX_CALLS_PER_NODE) {
      call.fail(Errno.EAGAIN);
    } else if (readOnly
        && (CHANGES.contains(request.getCallCase())
            || request.getAcquire().getMode() != TokenMode.TOKEN_READ)) {
      call.fail(Errno.EROFS);
    } else {
      membership.whenOutOfGrace(() -> call.step(() -> run(call)));
    }
  }

  private void run(Call call) {
    switch (call.request().getCallCase()) {
      case LOOKUP -> directories.run(call, () -> handlers.queries().lookup(call));
      case GET_ATTRIBUTES -> handlers.queries().getAttributes(call);
      case LIST -> directories.run(call, () -> handlers.listings().list(call));
      case READ_LINK -> handlers.queries().readLink(call);
      case GET_XATTR -> handlers.queries().getXattr(call);
      case LIST_XATTRS -> handlers.queries().listXattrs(call);
      case STAT_FS -> handlers.queries().statFs(call);
      case MAKE -> directories.run(call, () -> handlers.names().make(call));
      case LINK -> directories.run(call, () -> handlers.names().link(call));
      case REMOVE -> directories.run(call, () -> handlers.names().remove(call));
      case RENAME ->
          directories.run(
              call, () -> handlers.names().rename(call, rest -> directories.runLater(call, rest)));
      case RESERVE_IDS -> handlers.delegations().reserveIds(call);
      case CHANGES -> handlers.batches().apply(call);
      case SET_ATTRIBUTES -> handlers.attributes().setAttributes(call);
      case SET_XATTR -> handlers.attributes().setXattr(call);
      case REMOVE_XATTR -> handlers.attributes().removeXattr(call);
      case ACQUIRE -> handlers.data().acquire(call);
      case READ_THROUGH -> handlers.data().readThrough(call);
      case WRITE_THROUGH -> handlers.data().writeThrough(call);
      case SET_LOCK, TEST_LOCK -> handlers.locks().begin(call);
      case DESCRIBE_CLUSTER -> call.reply(Reply.newBuilder().addAllMembers(membership.report()));
      case LIST_TOKENS -> handlers.queries().listTokens(call);
      case REFRESH -> handlers.refresh().accept(call);
      case EVICT_NODE -> {
        membership.evict(call.request().getEvictNode());
        call.reply(Reply.newBuilder());
      }
      case CALL_NOT_SET -> call.fail(Errno.ENOSYS);
    }
  }
}
