package io.slotgate;

import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.function.Consumer;
import java.util.function.UnaryOperator;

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
    return finish(Call.allDone(calls));
  }

  @Override
  public CompletableFuture<Void> await(CompletableFuture<Void> event) {
    return CompletableFuture.anyOf(event, future).handleAsync((r, e) -> null, transport.executor);
  }

  @Override
  public <R> CompletableFuture<R> finish(CompletableFuture<R> event) {
    return event.thenApplyAsync(result -> result, transport.executor);
  }

  @Override
  public boolean isCancelled() {
    return future.isDone();
  }

  /** It carries the context class loader and OpenTelemetry's context. */
  @Override
  public Executor loaderExecutor() {
    ClassLoader callers = Thread.currentThread().getContextClassLoader();
    UnaryOperator<Runnable> inTrace = TraceContext.capture();
    return loader -> {
      Runnable task = inTrace.apply(() -> runWith(callers, loader));
      transport.executor.execute(() -> {
        if (transport.inLoop()) { // The application's executor runs tasks directly.
          ClientBuilder.DEFAULT_EXECUTOR.execute(task);
        } else {
          task.run();
        }
      });
    };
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
    call.done.thenRunAsync(() -> next.accept(call.result()), transport.executor)
        .exceptionally(this::fail);
  }

  private Void fail(Throwable error) {
    future.completeExceptionally(Futures.unwrap(error));
    return null;
  }

  private static void runWith(ClassLoader classLoader, Runnable task) {
    Thread thread = Thread.currentThread();
    ClassLoader own = thread.getContextClassLoader();
    if (own == classLoader) { // The threads of some pools refuse a change.
      task.run();
      return;
    }
    thread.setContextClassLoader(classLoader);
    try {
      task.run();
    } finally {
      thread.setContextClassLoader(own);
    }
  }

  private void submit(List<? extends Call<?>> calls) {
    transport.submit(calls);
    current = calls;
    if (future.isDone()) {
      calls.forEach(transport::cancel);
    }
  }
}
