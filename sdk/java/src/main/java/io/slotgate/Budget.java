package io.slotgate;

import io.grpc.Status.Code;
import java.util.concurrent.atomic.AtomicLong;

/** Bounds the memory of a client's unfinished calls. It is safe for concurrent use. */
final class Budget {
  static final Failure EXCEEDED =
      new Failure(
          Code.RESOURCE_EXHAUSTED,
          Reason.OVERLOADED,
          "this client already holds 64 MiB of unanswered requests",
          "",
          null);

  private static final long LIMIT = 64 << 20;
  private static final long CALL_OVERHEAD = 256;

  private final AtomicLong used = new AtomicLong();

  /** A lone call is always admitted: whether it is too large is the server's decision. */
  boolean tryAcquire(Call<?> call) {
    long cost = call.size + CALL_OVERHEAD;
    long before;
    do {
      before = used.get();
      if (before > 0 && before + cost > LIMIT) {
        return false;
      }
    } while (!used.compareAndSet(before, before + cost));
    return true;
  }

  void release(Call<?> call) {
    used.addAndGet(-(call.size + CALL_OVERHEAD));
  }
}
