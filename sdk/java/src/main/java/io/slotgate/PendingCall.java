package io.slotgate;

import com.google.protobuf.Message;
import io.slotgate.Operation.Effect;
import java.util.concurrent.CompletableFuture;

/** An operation from its start to its outcome, over all attempts. */
final class PendingCall<T> {
  /** What became of an attempt that gave no response. */
  enum Fate {
    /** No server began it. */
    UNSTARTED,
    /** It was sent, and no reply came. */
    LOST,
    /** The error is the server's answer. */
    ANSWERED
  }

  final Operation<T> operation;
  final TraceContext trace; // null unless the call is sampled
  final int size;
  final long deadline; // in System.nanoTime

  /** Completes once response or failure is set. */
  final CompletableFuture<Void> done = new CompletableFuture<>();

  // Only the event loop writes the fields below.
  Exchange exchange; // what carries the current attempt, or null
  long id; // of the current attempt, on a BatchStream
  int retries;
  Failure lastFailure;
  private boolean mayHaveRun;
  private Message response;
  private Failure failure;

  PendingCall(Operation<T> operation, TraceContext trace) {
    this.operation = operation;
    this.trace = trace;
    size = operation.request().getSerializedSize() + (trace == null ? 0 : trace.size());
    deadline = System.nanoTime() + operation.timeout().toNanos();
  }

  /** Records a failed attempt, and reports whether another is safe and could help. */
  boolean attemptFailed(Failure error, Fate fate) {
    exchange = null;
    lastFailure = error;
    mayHaveRun |= fate == Fate.LOST && operation.effect() != Effect.READ;
    return switch (fate) {
      case UNSTARTED -> true;
      case LOST -> operation.effect() != Effect.WRITE;
      // The server has already retried for as long as the deadline allows.
      case ANSWERED -> error.reason() == Reason.DRAINING;
    };
  }

  void succeed(Message message) {
    response = message;
    done.complete(null);
  }

  void fail(Failure error) {
    failure = mayHaveRun ? error.asOutcomeUnknown() : error;
    done.complete(null);
  }

  /** Returns the result of a call that is done, or throws its error. */
  T result() {
    if (failure != null) {
      throw new SlotgateException(operation.error().apply(failure));
    }
    return operation.result().apply(response);
  }
}
