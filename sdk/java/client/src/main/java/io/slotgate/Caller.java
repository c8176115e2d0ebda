package io.slotgate;

import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;

/**
 * The way in which one call of a public method waits. With it, work of several steps is written
 * once, as a chain of futures. {@link BlockingCaller} returns each future only when it is complete,
 * so the whole chain runs on its thread. {@link AsyncTask} completes them on the client's executor.
 */
interface Caller {
  /** Returns the context that its calls carry, or null. */
  TraceContext trace();

  /** Submits calls together, and waits until all are done. A cancellation ends them. */
  CompletableFuture<Void> run(List<? extends Call<?>> calls);

  /** Waits until event, which never fails, is complete, or until a cancellation. */
  CompletableFuture<Void> await(CompletableFuture<Void> event);

  /** Waits until event, which never fails, is complete, also through a cancellation. */
  <T> CompletableFuture<T> finish(CompletableFuture<T> event);

  boolean isCancelled();

  /** Returns where a loader runs: with the context of this thread, and never in the event loop. */
  Executor loaderExecutor();
}
