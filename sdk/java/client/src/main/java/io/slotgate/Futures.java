package io.slotgate;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static java.util.concurrent.TimeUnit.NANOSECONDS;

import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.function.BooleanSupplier;
import java.util.function.Supplier;

/** Loops, cleanup and time limits for chains of futures. */
final class Futures {
  private Futures() {}

  static CompletableFuture<Void> done() {
    return completedFuture(null);
  }

  /** Runs step while condition holds. Steps that end at once do not deepen the stack. */
  static CompletableFuture<Void> repeatWhile(
      BooleanSupplier condition, Supplier<CompletableFuture<Void>> step) {
    while (condition.getAsBoolean()) {
      CompletableFuture<Void> running = start(step);
      if (!running.isDone() || running.isCompletedExceptionally()) {
        return running.thenCompose(done -> repeatWhile(condition, step));
      }
    }
    return done();
  }

  /** Runs work and then cleanup, however work ends, like try and finally. */
  static CompletableFuture<Void> withCleanup(
      Supplier<CompletableFuture<Void>> work, Supplier<CompletableFuture<Void>> cleanup) {
    CompletableFuture<Void> running = start(work);
    return running.handle((done, error) -> cleanup.get())
        .thenCompose(cleaning -> cleaning)
        .thenCompose(done -> running);
  }

  /** Returns a future that completes with event, or after that time. */
  static CompletableFuture<Void> within(long nanos, CompletableFuture<Void> event) {
    return event.copy().completeOnTimeout(null, nanos, NANOSECONDS);
  }

  /** Returns the error of a chain without the wrapper that CompletableFuture adds. */
  static Throwable unwrap(Throwable error) {
    boolean wrapped = error instanceof CompletionException && error.getCause() != null;
    return wrapped ? error.getCause() : error;
  }

  /** What work throws fails the future. */
  private static CompletableFuture<Void> start(Supplier<CompletableFuture<Void>> work) {
    return done().thenCompose(done -> work.get());
  }
}
