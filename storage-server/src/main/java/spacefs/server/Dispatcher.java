package spacefs.server;

import com.codahale.metrics.Counter;
import com.codahale.metrics.MetricRegistry;
import java.util.EnumSet;
import java.util.Set;
import spacefs.core.Errno;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.Release;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.TokenMode;

/** Sends each message of a control stream to the code that handles it. Runs on the loop. */
final class Dispatcher {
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
          Request.CallCase.WRITE_THROUGH);

  private final Tables tables;
  private final boolean readOnly;
  private final Queries queries;
  private final NameChanges names;
  private final AttributeChanges attributes;
  private final DataCalls data;
  private final Counter calls;

  Dispatcher(Tables tables, Writes writes, boolean readOnly, MetricRegistry metrics) {
    this.tables = tables;
    this.readOnly = readOnly;
    queries = new Queries(tables);
    names = new NameChanges(tables);
    attributes = new AttributeChanges(tables);
    data = new DataCalls(tables, writes);
    calls = metrics.counter("calls");
  }

  void handle(Connection connection, NodeMessage message) {
    Session session = connection.session;
    if (!connection.isOpen()) {
      return;
    }
    if (session == null) {
      tables.membership.hello(connection, message.getHello());
      return;
    }
    switch (message.getKindCase()) {
      case RENEW -> {
        tables.membership.renew(session, message.getRenew());
        connection.send(
            ServerMessage.newBuilder()
                .setRenewed(
                    message.getRenew().toBuilder()
                        .clearFigures()
                        .addAllWarnings(tables.warnings())));
      }
      case REQUEST ->
          begin(
              new Call(connection, session, message.getRequest(), tables.state), connection.calls);
      case ACK -> tables.tokens.acknowledge(session.node, message.getAck());
      case RELEASE -> {
        Release release = message.getRelease();
        for (int i = 0; i < Math.min(release.getFilesCount(), release.getStampsCount()); i++) {
          tables.tokens.release(session.node, Wire.id(release.getFiles(i)), release.getStamps(i));
        }
      }
      case CANCEL ->
          tables.membership.whenOutOfGrace(
              () -> tables.lockCalls.cancel(session.node, message.getCancel()));
      case LOCKS_CHECKED -> tables.lockCalls.checked(connection, message.getLocksChecked());
      case GOODBYE -> tables.membership.goodbye(session);
      case HELLO, KIND_NOT_SET -> connection.close();
    }
  }

  private void begin(Call call, int waiting) {
    Request request = call.request;
    calls.inc();
    call.session.notes.forgetBelow(request.getSettledBelow());
    if (waiting > MAX_CALLS_PER_NODE) {
      call.fail(Errno.EAGAIN);
    } else if (readOnly
        && (CHANGES.contains(request.getCallCase())
            || request.getAcquire().getMode() != TokenMode.TOKEN_READ)) {
      call.fail(Errno.EROFS);
    } else {
      tables.membership.whenOutOfGrace(() -> call.step(() -> run(call)));
    }
  }

  private void run(Call call) {
    switch (call.request.getCallCase()) {
      case LOOKUP -> queries.lookup(call);
      case GET_ATTRIBUTES -> queries.getAttributes(call);
      case LIST -> queries.list(call);
      case READ_LINK -> queries.readLink(call);
      case GET_XATTR -> queries.getXattr(call);
      case LIST_XATTRS -> queries.listXattrs(call);
      case STAT_FS -> queries.statFs(call);
      case MAKE -> names.make(call);
      case LINK -> names.link(call);
      case REMOVE -> names.remove(call);
      case RENAME -> names.rename(call);
      case SET_ATTRIBUTES -> attributes.setAttributes(call);
      case SET_XATTR -> attributes.setXattr(call);
      case REMOVE_XATTR -> attributes.removeXattr(call);
      case ACQUIRE -> data.acquire(call);
      case READ_THROUGH -> data.readThrough(call);
      case WRITE_THROUGH -> data.writeThrough(call);
      case SET_LOCK, TEST_LOCK -> tables.lockCalls.begin(call);
      case DESCRIBE_CLUSTER ->
          call.reply(Reply.newBuilder().addAllMembers(tables.membership.report()));
      case LIST_TOKENS ->
          call.reply(Reply.newBuilder().addAllHoldings(tables.tokens.holdings(call.file())));
      case REFRESH -> new Refresh(tables, call).start();
      case EVICT_NODE -> {
        tables.membership.evict(call.request.getEvictNode());
        call.reply(Reply.newBuilder());
      }
      case CALL_NOT_SET -> call.fail(Errno.ENOSYS);
    }
  }
}
