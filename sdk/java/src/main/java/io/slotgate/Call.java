package io.slotgate;

import io.slotgate.Operation.Effect;
import io.slotgate.cache.v1.Reply;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;

/** One request, through all its attempts. */
final class Call<T> {
  /** The most that an id, a timeout and framing add to a request. */
  private static final int OVERHEAD = 48;

  final Operation<T> operation;
  final TraceContext trace; // null outside a span
  final int size; // the most that it adds to a message
  final long deadline; // in System.nanoTime

  /** Completes once the call has a reply or a failure. It never completes exceptionally. */
  final CompletableFuture<Void> done = new CompletableFuture<>();

  // Only the loop uses the rest, until the call is done.
  Stream stream; // where it awaits its reply, or null
  long id; // on that stream
  Failure cause; // why its last attempt failed
  boolean moved; // it has left a silent stream, which a call does only once
  private boolean mayHaveRun;
  private Reply reply;
  private Failure failure;
  private final Consumer<Call<?>> onEnd;

  Call(Operation<T> operation, TraceContext trace, Consumer<Call<?>> onEnd) {
    this.operation = operation;
    this.trace = trace;
    this.onEnd = onEnd;
    size = operation.request().getSerializedSize() + OVERHEAD + (trace == null ? 0 : trace.size());
    deadline = System.nanoTime() + operation.timeout().toNanos();
  }

  boolean isRead() {
    return operation.effect() == Effect.READ;
  }

  boolean isPing() {
    return operation.request().hasPing();
  }

  /** A large call would delay the others, and end their stream if it were past the size limit. */
  boolean isLarge() {
    return size > Batch.MAX_SIZE;
  }

  /** Records that a server may have started the call, and that its reply will not be seen. */
  void loseReply() {
    mayHaveRun = !isRead();
  }

  boolean canBeSentAgain() {
    return !mayHaveRun || operation.effect() == Effect.IDEMPOTENT_WRITE;
  }

  void succeed(Reply answer) {
    reply = answer;
    onEnd.accept(this);
    done.complete(null);
  }

  void fail(Failure error) {
    onEnd.accept(this);
    reject(mayHaveRun ? error.asOutcomeUnknown() : error);
  }

  /** Ends a call that the loop has not been given. */
  void reject(Failure error) {
    failure = error;
    done.complete(null);
  }

  /** Returns the result of a call that is done, or throws its error. */
  T result() {
    return failure == null
        ? operation.onReply().apply(reply)
        : operation.onFailure().apply(failure);
  }
}
