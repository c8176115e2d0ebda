package io.slotgate;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static java.util.concurrent.CompletableFuture.failedFuture;

import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Executor;

/** Waits on the current thread, for {@link Client}. An interrupt cancels, and stays set. */
record BlockingCaller(Transport transport) implements Caller {
  /** Returns the result of a chain that has run, or throws its error, which may be a loader's. */
  @SuppressWarnings("unchecked")
  static <T, E extends Throwable> T resultOf(CompletableFuture<T> chain) throws E {
    try {
      return chain.join();
    } catch (CompletionException e) {
      throw (E) e.getCause();
    }
  }

  /** Returns loader in the form of a chain. {@link #resultOf} throws just what it threw. */
  static Fetch.AnyLoader adapt(BatchLoader<?> loader) {
    return keys -> {
      try {
        return completedFuture(loader.load(keys));
      } catch (Exception e) {
        return failedFuture(new CompletionException(e));
      }
    };
  }

  <T> T call(Operation<T> operation) {
    Call<T> call = new Call<>(operation, trace());
    run(List.of(call));
    return call.result();
  }

  @Override
  public TraceContext trace() {
    return TraceContext.current();
  }

  @Override
  public CompletableFuture<Void> run(List<? extends Call<?>> calls) {
    CompletableFuture<Void> done = Call.allDone(calls);
    if (isCancelled()) {
      calls.forEach(call -> call.fail(Failure.CANCELLED));
      return Futures.done();
    }
    transport.submitAsCaller(calls);
    if (!awaitUnlessInterrupted(done)) {
      calls.forEach(transport::cancel);
      done.join(); // Only the loop knows whether a write was sent.
    }
    return Futures.done(); // Not done itself: the thread that completed it could run the next step.
  }

  @Override
  public CompletableFuture<Void> await(CompletableFuture<Void> event) {
    awaitUnlessInterrupted(event);
    return Futures.done();
  }

  @Override
  public <T> CompletableFuture<T> finish(CompletableFuture<T> event) {
    return completedFuture(event.join());
  }

  @Override
  public boolean isCancelled() {
    return Thread.currentThread().isInterrupted();
  }

  @Override
  public Executor loaderExecutor() {
    return Runnable::run;
  }

  private static boolean awaitUnlessInterrupted(CompletableFuture<?> event) {
    try {
      event.get();
      return true;
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      return false;
    } catch (ExecutionException e) {
      throw new AssertionError("an event never fails", e);
    }
  }
}
