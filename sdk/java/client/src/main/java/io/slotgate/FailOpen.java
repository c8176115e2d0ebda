package io.slotgate;

import static java.util.concurrent.TimeUnit.SECONDS;

import java.lang.System.Logger.Level;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;

/** Bounds and counts the loaders that run because the cache cannot be reached. */
final class FailOpen {
  /** How long no load must have failed open for the next to count as a new outage. */
  private static final long OUTAGE_GAP = SECONDS.toNanos(10);

  private final int limit;
  private final Set<CompletableFuture<Void>> waiting = new LinkedHashSet<>();
  private final Set<CompletableFuture<Void>> running = new LinkedHashSet<>();
  private long loads;
  private long lastLoad;

  /** A limit of 0 means that an outage fails the fetch. */
  FailOpen(int limit) {
    this.limit = limit;
  }

  boolean isOn() {
    return limit > 0;
  }

  boolean survives(Failure failure) {
    return isOn() && failure.isOutage();
  }

  /** Returns a turn, which completes once its loader may run. {@link #leave} must follow. */
  synchronized CompletableFuture<Void> enter() {
    CompletableFuture<Void> turn = new CompletableFuture<>();
    if (running.size() < limit) {
      running.add(turn);
      turn.complete(null);
    } else {
      waiting.add(turn);
    }
    return turn;
  }

  /** Ends a turn, or the wait for it. */
  void leave(CompletableFuture<Void> turn) {
    CompletableFuture<Void> next = passOn(turn);
    if (next != null) {
      next.complete(null);
    }
  }

  /** Wakes those who wait for a turn, once the client is closed. They then run no loader. */
  void wakeAll() {
    waiters().forEach(turn -> turn.complete(null));
  }

  void countLoad(Failure cause) {
    if (countAndIsNewOutage()) {
      System.getLogger("io.slotgate").log(Level.WARNING,
          "the cache cannot be reached, so values are loaded and not stored: " + cause);
    }
  }

  synchronized long loads() {
    return loads;
  }

  private synchronized boolean countAndIsNewOutage() {
    long previous = lastLoad;
    lastLoad = System.nanoTime();
    return ++loads == 1 || lastLoad - previous > OUTAGE_GAP;
  }

  private synchronized List<CompletableFuture<Void>> waiters() {
    return List.copyOf(waiting);
  }

  private synchronized CompletableFuture<Void> passOn(CompletableFuture<Void> turn) {
    waiting.remove(turn);
    if (!running.remove(turn) || waiting.isEmpty()) {
      return null;
    }
    CompletableFuture<Void> next = waiting.iterator().next();
    waiting.remove(next);
    running.add(next);
    return next;
  }
}
