package io.slotgate;

import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.function.Consumer;

/**
 * The calls behind one future of {@link AsyncClient}, made one after another. They all join the
 * trace that was current when the task began.
 */
final class AsyncTask<T> implements Caller {
  final CompletableFuture<T> future = new CompletableFuture<>();
  private final TraceContext trace = TraceContext.current();
  private final Transport transport;
  private volatile List<? extends Call<?>> current = List.of();

  AsyncTask(Transport transport) {
    this.transport = transport;
    future.whenComplete((result, error) -> current.forEach(transport::cancel));
  }

  @Override
  public TraceContext trace() {
    return trace;
  }

  @Override
  public CompletableFuture<Void> run(List<? extends Call<?>> calls) {
    submit(calls);
    return Call.allDone(calls).thenRunAsync(() -> {}, transport.executor);
  }

  /** Gives the future the outcome of a chain of this caller, and returns it. */
  CompletableFuture<T> endWith(CompletableFuture<T> chain) {
    chain.thenAccept(future::complete).exceptionally(this::fail);
    return future;
  }

  /**
   * Runs an operation and passes its result to next. If either fails, so does the future. If the
   * application ends the future first, as by cancelling it, the operation is cancelled.
   */
  <R> void step(Operation<R> operation, Consumer<R> next) {
    if (future.isDone()) {
      return;
    }
    Call<R> call = new Call<>(operation, trace);
    submit(List.of(call));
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

  private void submit(List<? extends Call<?>> calls) {
    transport.submit(calls);
    current = calls;
    if (future.isDone()) {
      calls.forEach(transport::cancel);
    }
  }

  private <R> CompletableFuture<R> resultOf(Call<R> call) {
    return call.done.thenApplyAsync(done -> call.result(), transport.executor);
  }
}
