package io.slotgate;

import io.slotgate.Operation.Effect;
import io.slotgate.cache.v1.Reply;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import java.util.function.Consumer;

/** One request, through all its attempts. */
final class Call<T> {
  final Operation<T> operation;
  final TraceContext trace; // null outside a span
  final int size; // the most that it adds to a message, with its id, timeout and framing
  final long memory; // roughly how many bytes it holds
  final long deadline; // in System.nanoTime
  Consumer<Call<?>> onEnd; // runs before its caller goes on; null until it is submitted

  /** Completes once the call has a reply or a failure. It never completes exceptionally. */
  final CompletableFuture<Void> done = new CompletableFuture<>();

  // Only the loop uses the rest, until the call is done.
  Future<?> timer; // ends it at its deadline
  Stream stream; // where it awaits its reply, or null
  long id; // on that stream
  long sent; // when, in System.nanoTime
  boolean refused; // the server answered it with an error
  Failure cause; // why its last attempt failed
  boolean moved; // it has left a silent stream, which a call does only once
  boolean mayHaveRun; // it is a write, and the reply to one of its sends was not seen
  private Reply reply;
  private Failure failure;

  Call(Operation<T> operation, TraceContext trace) {
    this.operation = operation;
    this.trace = trace;
    size = operation.request().getSerializedSize() + 48 + (trace == null ? 0 : trace.size());
    memory = size + 256L;
    deadline = System.nanoTime() + operation.timeout().toNanos();
  }

  static CompletableFuture<Void> allDone(List<? extends Call<?>> calls) {
    if (calls.size() == 1) {
      return calls.get(0).done;
    }
    var each = calls.stream().map(call -> call.done).toArray(CompletableFuture<?>[]::new);
    return CompletableFuture.allOf(each);
  }

  boolean isRead() {
    return operation.effect() == Effect.READ;
  }

  boolean asksForLeases() {
    return operation.request().hasMgetOrLease();
  }

  boolean updatesLeases() {
    return operation.request().hasUpdateLeases();
  }

  /** Reports whether it is a page that a quota has refused, and that has the time to wait. */
  boolean waitsOut(Failure refusal) {
    var request = operation.request();
    return (request.hasScan() || request.hasDeletePrefix())
        && refusal.retryAfter().compareTo(Duration.ZERO) > 0
        && refusal.retryAfter().compareTo(Duration.ofNanos(deadline - System.nanoTime())) < 0;
  }

  void succeed(Reply answer) {
    reply = answer;
    end();
  }

  void fail(Failure error) {
    failure = mayHaveRun ? error.asOutcomeUnknown() : error;
    end();
  }

  /** Returns why a call that is done has failed, or null. */
  Failure failure() {
    return failure;
  }

  /** Waits until the call is done, and returns its result or throws its error. */
  T result() {
    done.join();
    return reply != null ? operation.onReply().apply(reply) : operation.onFailure().apply(failure);
  }

  private void end() {
    if (timer != null) {
      timer.cancel(false);
    }
    if (onEnd != null) {
      onEnd.accept(this);
    }
    done.complete(null);
  }
}
