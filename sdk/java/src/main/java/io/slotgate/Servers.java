package io.slotgate;

import static java.util.concurrent.TimeUnit.SECONDS;

import io.grpc.Status.Code;
import io.slotgate.Target.Endpoint;
import java.net.UnknownHostException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ThreadLocalRandom;

/** Keeps the addresses of the target, and gives them out in turn. A failed lookup keeps them. */
final class Servers {
  static final long AGE_WHILE_CONNECTING = SECONDS.toNanos(1);
  static final long AGE_WHILE_BUSY = SECONDS.toNanos(10);

  private final List<Target> targets;
  private final Loop loop;
  private final Map<Target, List<Endpoint>> found = new HashMap<>();
  private final Set<Target> lookingUp = new HashSet<>();
  private final List<Runnable> waiters = new ArrayList<>();
  private List<Endpoint> endpoints = List.of();
  private int turn = ThreadLocalRandom.current().nextInt(1 << 20);
  private long lastLookup = System.nanoTime() - AGE_WHILE_BUSY;
  private Failure failure;

  Servers(List<Target> targets, Loop loop) {
    this.targets = targets;
    this.loop = loop;
  }

  int count() {
    return endpoints.size();
  }

  /** Returns the failure of the last lookup that failed, or null. */
  Failure failure() {
    return failure;
  }

  /** Returns the next address, if possible one that is not in avoid. There must be one. */
  Endpoint next(List<Endpoint> avoid) {
    int tried = 0;
    do {
      turn = (turn + 1) % count();
    } while (avoid.contains(endpoints.get(turn)) && ++tried <= count());
    return endpoints.get(turn);
  }

  /** Starts lookups, unless the last ones began less than maxAge nanoseconds ago. */
  void refresh(long maxAge) {
    long now = System.nanoTime();
    if (now - lastLookup < maxAge) {
      return;
    }
    lastLookup = now;
    for (Target target : targets) {
      if (lookingUp.add(target)) {
        // The JDK's lookups block, so each has a thread: a slow name delays no other.
        Thread thread = new Thread(() -> lookUp(target), "slotgate-resolver");
        thread.setDaemon(true);
        thread.start();
      }
    }
  }

  /** Runs action once no lookup is under way. */
  void afterLookups(Runnable action) {
    if (lookingUp.isEmpty()) {
      action.run();
    } else {
      waiters.add(action);
    }
  }

  private void lookUp(Target target) {
    try {
      List<Endpoint> addresses = target.resolve();
      loop.execute(() -> setAddresses(target, addresses));
    } catch (UnknownHostException | RuntimeException e) {
      String message = "cannot resolve " + target.authority() + ": " + e.getMessage();
      loop.execute(() -> failure = new Failure(Code.UNAVAILABLE, message, e));
    }
    loop.execute(() -> endLookup(target));
  }

  /** The order is fixed, so that a name server's rotation cannot make the turns skip an address. */
  private void setAddresses(Target target, List<Endpoint> addresses) {
    found.put(target, addresses);
    endpoints =
        found.values().stream()
            .flatMap(List::stream)
            .distinct()
            .sorted(Comparator.comparing(Endpoint::toString))
            .toList();
  }

  private void endLookup(Target target) {
    lookingUp.remove(target);
    if (lookingUp.isEmpty()) {
      List<Runnable> ready = List.copyOf(waiters);
      waiters.clear();
      ready.forEach(Runnable::run);
    }
  }
}
