package io.slotgate;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.Future;
import java.util.function.Consumer;

/**
 * The unfinished calls, with one timer for the earliest of their deadlines. Most calls are answered
 * long before theirs, and so cost no timer at all.
 */
final class Deadlines {
  /** The least time between two passes over all calls, and so the most that one ends late. */
  private static final long MIN_INTERVAL_NANOS = MILLISECONDS.toNanos(5);

  private final Loop loop;
  private final Consumer<Call<?>> onExpired;
  private final Set<Call<?>> calls = new HashSet<>();
  private Future<?> timer;
  private long timerDeadline;

  Deadlines(Loop loop, Consumer<Call<?>> onExpired) {
    this.loop = loop;
    this.onExpired = onExpired;
  }

  void add(Call<?> call) {
    calls.add(call);
    wakeBy(call.deadline);
  }

  void remove(Call<?> call) {
    calls.remove(call);
  }

  boolean isEmpty() {
    return calls.isEmpty();
  }

  List<Call<?>> all() {
    return List.copyOf(calls);
  }

  private void wakeBy(long deadline) {
    if (timer != null) {
      if (deadline - timerDeadline >= 0) {
        return;
      }
      timer.cancel(false);
    }
    timerDeadline = deadline;
    timer = loop.schedule(deadline - System.nanoTime(), this::expire);
  }

  private void expire() {
    timer = null;
    long now = System.nanoTime();
    long soonest = Long.MAX_VALUE;
    for (Call<?> call : all()) {
      long left = call.deadline - now;
      if (left <= 0) {
        onExpired.accept(call);
      } else {
        soonest = Math.min(soonest, left);
      }
    }
    if (!calls.isEmpty()) {
      wakeBy(System.nanoTime() + Math.max(soonest, MIN_INTERVAL_NANOS));
    }
  }
}
