package io.slotgate;

import io.grpc.Status.Code;
import io.slotgate.Target.Endpoint;
import java.net.UnknownHostException;
import java.time.Duration;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Consumer;

/** Keeps the addresses of the targets current. A failed lookup keeps the earlier addresses. */
final class Resolver {
  private final List<Target> targets;
  private final Loop loop;
  private final Consumer<Set<Endpoint>> onAddresses;
  private final Consumer<Failure> onFailure;
  private final Map<Target, List<Endpoint>> known = new HashMap<>();
  private final Set<Target> inProgress = new HashSet<>();
  private long lastStart = System.nanoTime();

  Resolver(
      List<Target> targets,
      Loop loop,
      Consumer<Set<Endpoint>> onAddresses,
      Consumer<Failure> onFailure) {
    this.targets = targets;
    this.loop = loop;
    this.onAddresses = onAddresses;
    this.onFailure = onFailure;
  }

  /** Starts lookups, unless the last ones began less than maxAge ago. Reports whether it did. */
  boolean refresh(Duration maxAge) {
    long now = System.nanoTime();
    if (now - lastStart < maxAge.toNanos()) {
      return false;
    }
    lastStart = now;
    for (Target target : targets) {
      if (inProgress.add(target)) {
        // The JDK's lookups block, so each has a thread: a slow name delays no other.
        Thread thread = new Thread(() -> lookUp(target), "slotgate-resolver");
        thread.setDaemon(true);
        thread.start();
      }
    }
    return true;
  }

  private void lookUp(Target target) {
    try {
      List<Endpoint> endpoints = target.resolve();
      loop.execute(() -> found(target, endpoints));
    } catch (UnknownHostException e) {
      String message = "cannot resolve " + target.authority() + ": " + e.getMessage();
      loop.execute(() -> notFound(new Failure(Code.UNAVAILABLE, Reason.UNSPECIFIED, message, e)));
    } finally {
      loop.execute(() -> inProgress.remove(target));
    }
  }

  private void found(Target target, List<Endpoint> endpoints) {
    known.put(target, endpoints);
    Set<Endpoint> all = new LinkedHashSet<>();
    targets.forEach(each -> all.addAll(known.getOrDefault(each, List.of())));
    onAddresses.accept(all);
  }

  private void notFound(Failure failure) {
    if (known.isEmpty()) {
      onFailure.accept(failure);
    }
  }
}
