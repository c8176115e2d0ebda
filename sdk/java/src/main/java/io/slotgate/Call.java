package io.slotgate;

import io.slotgate.Operation.Effect;
import io.slotgate.cache.v1.Reply;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicLong;

/** One request, through all its attempts. */
final class Call<T> {
  /** The most that an id, a timeout and framing add to a request. */
  private static final int OVERHEAD = 48;

  final Operation<T> operation;
  final TraceContext trace; // null outside a span
  final int size; // the most that it adds to a message
  final long deadline; // in System.nanoTime
  private final AtomicLong heldBytes; // of the client; the call takes its memory off when it ends

  /** Completes once the call has a reply or a failure. It never completes exceptionally. */
  final CompletableFuture<Void> done = new CompletableFuture<>();

  // Only the loop uses the rest, until the call is done.
  Future<?> timer; // ends it at its deadline
  Stream stream; // where it awaits its reply, or null
  long id; // on that stream
  Failure cause; // why its last attempt failed
  boolean moved; // it has left a silent stream, which a call does only once
  boolean mayHaveRun; // it is a write, and the reply to one of its sends was not seen
  private Reply reply;
  private Failure failure;

  Call(Operation<T> operation, TraceContext trace, AtomicLong heldBytes) {
    this.operation = operation;
    this.trace = trace;
    this.heldBytes = heldBytes;
    size = operation.request().getSerializedSize() + OVERHEAD + (trace == null ? 0 : trace.size());
    deadline = System.nanoTime() + operation.timeout().toNanos();
  }

  /** Returns roughly how many bytes the call holds. */
  long memory() {
    return size + 256L;
  }

  boolean isRead() {
    return operation.effect() == Effect.READ;
  }

  /** A large call would delay the others, and end their stream if it were past the size limit. */
  boolean isLarge() {
    return size > Batch.MAX_SIZE;
  }

  void succeed(Reply answer) {
    reply = answer;
    end();
  }

  void fail(Failure error) {
    failure = mayHaveRun ? error.asOutcomeUnknown() : error;
    end();
  }

  /** Waits until the call is done, and returns its result or throws its error. */
  T result() {
    done.join();
    return failure == null
        ? operation.onReply().apply(reply)
        : operation.onFailure().apply(failure);
  }

  private void end() {
    if (timer != null) {
      timer.cancel(false);
    }
    heldBytes.addAndGet(-memory());
    done.complete(null);
  }
}
