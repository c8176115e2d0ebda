package io.slotgate;

import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.function.Consumer;

/**
 * The calls behind one future of {@link AsyncClient}, made one after another. They all join the
 * trace that was current when the task began.
 */
final class AsyncTask<T> {
  final CompletableFuture<T> future = new CompletableFuture<>();
  private final TraceContext trace = TraceContext.current();
  private final Transport transport;
  private volatile Call<?> current;

  AsyncTask(Transport transport) {
    this.transport = transport;
    future.whenComplete((result, error) -> transport.cancel(current));
  }

  /**
   * Runs an operation and passes its result to next. If either fails, so does the future. If the
   * application ends the future first, as by cancelling it, the operation is cancelled.
   */
  <R> void step(Operation<R> operation, Consumer<R> next) {
    if (future.isDone()) {
      return;
    }
    Call<R> call = transport.submit(operation, trace);
    current = call;
    if (future.isDone()) {
      transport.cancel(call);
    }
    resultOf(call).thenAccept(next).exceptionally(this::fail);
  }

  /** Runs an operation to its end, whatever becomes of the future. */
  <R> CompletableFuture<R> finish(Operation<R> operation) {
    return resultOf(transport.submit(operation, trace));
  }

  Void fail(Throwable error) {
    boolean wrapped = error instanceof CompletionException && error.getCause() != null;
    future.completeExceptionally(wrapped ? error.getCause() : error);
    return null;
  }

  private <R> CompletableFuture<R> resultOf(Call<R> call) {
    return call.done.thenApplyAsync(done -> call.result(), transport.executor);
  }
}
