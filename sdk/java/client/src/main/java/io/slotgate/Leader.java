package io.slotgate;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import io.grpc.Status.Code;
import io.slotgate.cache.v1.LeaseItem;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;

/**
 * Leases, loads and stores the keys that a fetch leads in one round. A key that is not done
 * afterwards has an outage, or is read again.
 */
final class Leader {
  /** How many requests for leases a fetch may lose the reply to. */
  private static final int MAX_LOST_REQUESTS = 3;

  /** The time before a deadline in which the server answers that keys are still pending. */
  private static final long LAST_WAIT = MILLISECONDS.toNanos(60);

  private final Fetch fetch;
  private final Fetches shared;
  private List<FetchKey> pending; // the keys of the next request
  private boolean hasWaited; // a server has answered that keys are pending
  private boolean hasLostReply; // for the current request, however many keys that concerns

  Leader(Fetch fetch, List<FetchKey> keys) {
    this.fetch = fetch;
    shared = fetch.transport.fetches;
    pending = keys;
  }

  CompletableFuture<Void> run() {
    return Futures.repeatWhile(() -> !pending.isEmpty(), () -> {
      List<FetchKey> keys = pending;
      pending = new ArrayList<>();
      return fetch.operations.settings().usesLeases ? leadWithLease(keys) : leadWithoutLease(keys);
    });
  }

  private CompletableFuture<Void> leadWithLease(List<FetchKey> keys) {
    Caller caller = fetch.caller;
    Lease lease = new Lease(fetch.transport, fetch.operations, caller.trace(),
        keys.stream().map(key -> key.bytes).toList(), fetch.nested, requestTimeout());
    shared.leases.add(lease);
    hasLostReply = false;
    return Futures.withCleanup(
        () -> caller.run(List.of(lease.request)).thenCompose(done -> onAnswer(lease, keys)),
        () -> {
          boolean waits = lease.isWorthAwaiting() && !caller.isCancelled();
          CompletableFuture<Void> released = lease.end();
          return waits ? caller.finish(released) : Futures.done();
        });
  }

  /** A client that fails open must notice an outage soon, and have time left to wait for a turn. */
  private Duration requestTimeout() {
    long left = fetch.waitLeft();
    if (left <= (hasWaited ? LAST_WAIT : 0)) {
      throw new SlotgateException(Failure.FILL_PENDING);
    }
    long timeout = fetch.operations.settings().timeout.toNanos();
    boolean hasTimeToSpare = shared.failOpen.isOn() && left > 2 * LAST_WAIT;
    return Duration.ofNanos(hasTimeToSpare ? Math.min(timeout, left / 2) : left);
  }

  private CompletableFuture<Void> onAnswer(Lease lease, List<FetchKey> keys) {
    Failure failure = lease.request.failure();
    if (failure != null && failure.code() == Code.UNIMPLEMENTED) {
      shared.warnOfNoLeases();
      return leadWithoutLease(keys);
    } else if (failure != null) {
      onFailure(failure, keys);
      return Futures.done();
    }
    List<LeaseItem> items = lease.request.result();
    if (items.size() != keys.size()) {
      throw new SlotgateException(Failure.WRONG_REPLY);
    }
    List<FetchKey> leased = new ArrayList<>();
    List<FetchKey> unleased = new ArrayList<>();
    for (int i = 0; i < keys.size(); i++) {
      sort(keys.get(i), items.get(i), leased, unleased);
    }
    hasWaited |= !pending.isEmpty();
    return loadAndFill(lease, leased, unleased);
  }

  private void sort(FetchKey key, LeaseItem item, List<FetchKey> leased, List<FetchKey> unleased) {
    if (item.hasError()) {
      onFailure(Failure.of(item.getError()), List.of(key));
      return;
    }
    switch (item.getState()) {
      case LEASE_STATE_FOUND -> {
        key.resolve(item.getValue());
        shared.loads.end(List.of(key));
      }
      case LEASE_STATE_LEASED -> leased.add(key);
      case LEASE_STATE_ABANDONED -> unleased.add(key);
      default -> (fetch.nested ? unleased : pending).add(key);
    }
  }

  /** Throws unless the fetch can go on without the leases of those keys. */
  private void onFailure(Failure failure, List<FetchKey> keys) {
    fetch.checkRunning();
    boolean timeIsUp = failure.isOutage() && fetch.waitLeft() < LAST_WAIT;
    if (timeIsUp && hasWaited) {
      throw new SlotgateException(Failure.FILL_PENDING);
    } else if (shared.failOpen.survives(failure)) {
      keys.forEach(key -> key.outage = failure);
    } else if (failure.reason() != Reason.OUTCOME_UNKNOWN) {
      throw new SlotgateException(failure);
    } else if (timeIsUp) {
      throw new SlotgateException(
          new Failure(Code.DEADLINE_EXCEEDED, "no reply to a request for leases came in time"));
    } else if (!hasLostReply && ++fetch.lostRequests >= MAX_LOST_REQUESTS) {
      throw new SlotgateException(failure);
    }
    hasLostReply |= failure.reason() == Reason.OUTCOME_UNKNOWN;
  }

  private CompletableFuture<Void> loadAndFill(
      Lease lease, List<FetchKey> leased, List<FetchKey> unleased) {
    Settings settings = fetch.operations.settings();
    if (settings.renewsLeases && !leased.isEmpty()) {
      lease.renewFor(settings.maxLoadTime().toNanos());
    }
    List<FetchKey> keys = Stream.concat(leased.stream(), unleased.stream()).toList();
    return fetch.load(keys)
        .thenRun(() -> shared.loads.share(unleased, false))
        .thenCompose(done -> new Filler(fetch, leased).fill(lease))
        .thenRun(() -> shared.loads.end(keys));
  }

  private CompletableFuture<Void> leadWithoutLease(List<FetchKey> keys) {
    return fetch.load(keys).thenCompose(done -> new Filler(fetch, keys).setIfAbsent());
  }
}
