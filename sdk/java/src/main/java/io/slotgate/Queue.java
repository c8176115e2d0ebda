package io.slotgate;

import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;

/** The calls that wait to be sent, oldest first, and the rule for sending one again. */
final class Queue {
  private final Set<Call<?>> calls = new LinkedHashSet<>();

  boolean isEmpty() {
    return calls.isEmpty();
  }

  Call<?> first() {
    return calls.iterator().next();
  }

  List<Call<?>> calls() {
    return List.copyOf(calls);
  }

  void add(Call<?> call) {
    calls.add(call);
  }

  void remove(Call<?> call) {
    calls.remove(call);
  }

  /** Queues a call again if that is safe, and otherwise fails it with the cause. */
  void retry(Call<?> call, Failure cause) {
    call.cause = cause;
    if (!call.mayHaveRun || call.operation.effect() == Operation.Effect.IDEMPOTENT_WRITE) {
      calls.add(call);
    } else {
      call.fail(cause);
    }
  }

  void failAll(Failure failure) {
    calls.forEach(call -> call.fail(failure));
    calls.clear();
  }
}
