package spacefs.node.blocks.peer;

import io.grpc.Context;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** Makes a unary call whose outcome is a future. */
public final class Replies {
  private Replies() {}

  public static <T> CompletableFuture<T> of(Consumer<StreamObserver<T>> call) {
    CompletableFuture<T> reply = new CompletableFuture<>();
    StreamObserver<T> observer =
        new StreamObserver<>() {
          @Override
          public void onNext(T value) {
            reply.complete(value);
          }

          @Override
          public void onError(Throwable cause) {
            reply.completeExceptionally(cause);
          }

          @Override
          public void onCompleted() {
            reply.completeExceptionally(new IOException("the peer ended a call without a reply"));
          }
        };
    Context.ROOT.run(() -> call.accept(observer));
    return reply;
  }

  /** Runs {@code then} on {@code executor} with the reply, or with null if the call failed. */
  @SuppressWarnings("FutureReturnValueIgnored")
  static <T> void then(
      Consumer<StreamObserver<T>> call, Executor executor, Consumer<@Nullable T> then) {
    of(call).whenComplete((reply, failure) -> executor.execute(() -> then.accept(reply)));
  }
}
