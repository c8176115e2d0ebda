package io.slotgate;

import io.grpc.Status.Code;
import io.slotgate.Target.Endpoint;
import java.net.UnknownHostException;
import java.time.Duration;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ThreadLocalRandom;

/** Keeps the addresses of the target, and gives them out in turn. A failed lookup keeps them. */
final class Servers {
  private final List<Target> targets;
  private final Loop loop;
  private final Map<Target, List<Endpoint>> found = new HashMap<>();
  private final Map<Target, CompletableFuture<?>> lookups = new HashMap<>(); // those under way
  private List<Endpoint> endpoints = List.of();
  private int turn = ThreadLocalRandom.current().nextInt(1 << 20);
  private long lastLookup = System.nanoTime();
  Failure failure; // of the last lookup that failed

  Servers(List<Target> targets, Loop loop) {
    this.targets = targets;
    this.loop = loop;
  }

  int count() {
    return endpoints.size();
  }

  /** Returns the next address, if possible one that is not in avoid. There must be one. */
  Endpoint next(List<Endpoint> avoid) {
    int tried = 0;
    do {
      turn = (turn + 1) % count();
    } while (avoid.contains(endpoints.get(turn)) && ++tried <= count());
    return endpoints.get(turn);
  }

  /** Starts lookups, unless the last ones began less than maxAge ago. */
  void refresh(Duration maxAge) {
    if (System.nanoTime() - lastLookup >= maxAge.toNanos()) {
      lastLookup = System.nanoTime();
      targets.forEach(target -> lookups.computeIfAbsent(target, this::startLookup));
    }
  }

  /** Runs action once the lookups that are under way have ended. */
  void afterLookups(Runnable action) {
    var all = CompletableFuture.allOf(lookups.values().toArray(CompletableFuture<?>[]::new));
    all.thenRunAsync(action, loop);
  }

  /** The JDK's lookups block, so each has a thread: a slow name delays no other. */
  private CompletableFuture<?> startLookup(Target target) {
    return CompletableFuture.runAsync(() -> lookUp(target), r -> Loop.THREADS.newThread(r).start())
        .whenCompleteAsync((done, error) -> lookups.remove(target), loop);
  }

  private void lookUp(Target target) {
    try {
      List<Endpoint> addresses = target.resolve();
      loop.execute(() -> setAddresses(target, addresses));
    } catch (UnknownHostException | RuntimeException e) {
      String message = "cannot resolve " + target.authority() + ": " + e.getMessage();
      loop.execute(() -> failure = new Failure(Code.UNAVAILABLE, message, e));
    }
  }

  /** The order is fixed, so that a name server's rotation cannot make the turns skip an address. */
  private void setAddresses(Target target, List<Endpoint> addresses) {
    found.put(target, addresses);
    var all = found.values().stream().flatMap(List::stream).distinct();
    endpoints = all.sorted(Comparator.comparing(Endpoint::toString)).toList();
  }
}
