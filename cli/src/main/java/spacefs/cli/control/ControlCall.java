package spacefs.cli.control;

import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import java.io.IOException;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;
import spacefs.core.UserError;

/** A command's call, as the daemon's handler sees it. */
public final class ControlCall {
  private final ControlConnection connection;
  private @Nullable JsonElement arguments;
  private final int uid;
  private final int gid;
  private final CompletableFuture<Boolean> hungUp = new CompletableFuture<>();

  ControlCall(ControlConnection connection, @Nullable JsonElement arguments, int uid, int gid) {
    this.connection = connection;
    this.arguments = arguments;
    this.uid = uid;
    this.gid = gid;
  }

  /** Any local user can send any arguments, so a field may be null or out of range. */
  public <T> T arguments(Class<T> type) {
    return ControlConnection.GSON.fromJson(arguments == null ? new JsonObject() : arguments, type);
  }

  /** For a call that goes on for long: its request no longer counts against the others'. */
  public void dropArguments() {
    arguments = null;
    connection.refund();
  }

  public int uid() {
    return uid;
  }

  public int gid() {
    return gid;
  }

  /** Whether the caller is the daemon's own user or root. */
  public boolean isOwner() {
    return uid == LocalUser.SELF || uid == LocalUser.ROOT;
  }

  public void requireOwner(String action) {
    if (!isOwner()) {
      throw new UserError(
          "Only root and the user who mounted it may " + action + "; ask one of them.");
    }
  }

  /** Streams one item to the caller, and waits if it is slow. Does nothing if it has gone. */
  public void send(Object item) {
    reply(new ControlConnection.Reply(ControlConnection.GSON.toJsonTree(item), null));
  }

  /** Completes when the caller closes its end or dies, and at the latest when the call ends. */
  public CompletableFuture<Boolean> hungUp() {
    return hungUp;
  }

  void reply(ControlConnection.Reply reply) {
    try {
      connection.write(reply);
    } catch (IOException e) {
      hungUp.complete(true);
    }
  }
}
