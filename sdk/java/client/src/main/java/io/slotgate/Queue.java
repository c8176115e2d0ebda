package io.slotgate;

import java.util.ArrayList;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;

/** The calls that wait to be sent, oldest first, and the rule for sending one again. */
final class Queue {
  private final Set<Call<?>> calls = new LinkedHashSet<>();
  private final Set<Call<?>> delayed = new LinkedHashSet<>(); // until their caller's quota allows
  private final Loop loop;
  private final Runnable onDue;

  /** onDue runs when a delayed call has joined the others. */
  Queue(Loop loop, Runnable onDue) {
    this.loop = loop;
    this.onDue = onDue;
  }

  /** Reports whether no call is ready to be sent. */
  boolean isEmpty() {
    return calls.isEmpty();
  }

  Call<?> first() {
    return calls.iterator().next();
  }

  /** Returns all calls, delayed or not. */
  List<Call<?>> calls() {
    List<Call<?>> all = new ArrayList<>(calls);
    all.addAll(delayed);
    return all;
  }

  void add(Call<?> call) {
    calls.add(call);
  }

  void remove(Call<?> call) {
    if (!calls.remove(call)) {
      delayed.remove(call);
    }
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

  /** Queues a call that a quota has refused again, after the time that the server named. */
  void retryLater(Call<?> call, Failure refusal) {
    call.cause = refusal;
    delayed.add(call);
    loop.schedule(refusal.retryAfter().toNanos(), () -> {
      if (delayed.remove(call)) {
        calls.add(call);
        onDue.run();
      }
    });
  }

  void failAll(Failure failure) {
    calls().forEach(call -> call.fail(failure));
    calls.clear();
    delayed.clear();
  }
}
