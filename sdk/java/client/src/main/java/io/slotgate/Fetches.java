package io.slotgate;

import static java.util.concurrent.TimeUnit.SECONDS;

import java.lang.System.Logger.Level;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicBoolean;

/** What all fetches of one client share. */
final class Fetches {
  private static final long CLOSE_TIMEOUT = SECONDS.toNanos(1);

  final SharedLoads loads = new SharedLoads();
  final Set<Lease> leases = ConcurrentHashMap.newKeySet(); // those that are not yet released
  final FailOpen failOpen;
  private final AtomicBoolean warnedOfNoLeases = new AtomicBoolean();

  Fetches(int failOpenLoaders) {
    failOpen = new FailOpen(failOpenLoaders);
  }

  void warnOfNoLeases() {
    if (!warnedOfNoLeases.getAndSet(true)) {
      System.getLogger("io.slotgate").log(Level.WARNING, "the server is too old to lease keys on "
          + "a stream, so every process that misses a key loads it");
    }
  }

  /** Wakes all waiters. The future completes once the leases are released, or the time is up. */
  CompletableFuture<Void> close() {
    loads.endAll();
    failOpen.wakeAll();
    var releases = leases.stream().map(Lease::end).toArray(CompletableFuture<?>[]::new);
    return Futures.within(CLOSE_TIMEOUT, CompletableFuture.allOf(releases));
  }
}
