package io.slotgate;

import com.google.protobuf.ByteString;
import io.slotgate.cache.v1.Entry;
import io.slotgate.cache.v1.LeaseItem;
import io.slotgate.cache.v1.LeaseState;
import io.slotgate.cache.v1.UpdateLeasesRequest;
import io.slotgate.cache.v1.UpdateLeasesResponse;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;

/** One token, and the keys that may hold it. It renews them, and releases those that are left. */
final class Lease {
  /**
   * What became of fills and releases.
   *
   * @param intact the keys that still held the lease
   * @param failed the keys that may still hold it
   * @param failure the first error, or null
   */
  record Outcome(Set<ByteString> intact, List<ByteString> failed, Failure failure) {}

  /**
   * The MGetOrLease, which the owner must submit. It is the only one with this token: a second
   * could arrive after a write has voided the lease, and bring it back.
   */
  final Call<List<LeaseItem>> request;

  private final ByteString token = ByteString.copyFromUtf8(UUID.randomUUID().toString());
  private final Transport transport;
  private final Operations operations;
  private final CompletableFuture<Void> ending = new CompletableFuture<>();
  private final CompletableFuture<Void> released;
  private Set<ByteString> held; // null until the answer to the request has been looked at
  private volatile boolean inOutage; // one of its calls found a server or a shard down

  /** Makes a lease that {@link #end} must end. */
  Lease(Transport transport, Operations operations, TraceContext trace, List<ByteString> keys,
      boolean noWait, Duration timeout) {
    this.transport = transport;
    this.operations = operations;
    request = new Call<>(operations.mgetOrLease(keys, token, noWait).withTimeout(timeout), trace);
    released = CompletableFuture.allOf(ending, request.done).thenCompose(done -> releaseHeld());
  }

  /** Renews the held keys after each third of their time, until the end or for that long. */
  void renewFor(long nanos) {
    long interval = operations.settings().leaseTtl.toNanos() / 3;
    if (nanos < interval) {
      return;
    }
    Futures.within(interval, ending).thenRun(() -> {
      if (!ending.isDone()) {
        var ttl = Arguments.toProto(operations.settings().leaseTtl);
        send(UpdateLeasesRequest.newBuilder().addAllRenew(heldKeys()).setLeaseTtl(ttl));
        renewFor(nanos - interval);
      }
    });
  }

  /** Fills and releases keys, whatever becomes of the caller. The future never fails. */
  CompletableFuture<Outcome> update(List<Entry> fills, List<ByteString> releases) {
    List<ByteString> keys = new ArrayList<>();
    fills.forEach(entry -> keys.add(entry.getKey()));
    keys.addAll(releases);
    var call = send(UpdateLeasesRequest.newBuilder().addAllFill(fills).addAllRelease(releases));
    return call.done.thenApply(done -> {
      Outcome outcome = call.failure() != null
          ? new Outcome(Set.of(), keys, call.failure())
          : outcomeOf(keys, call.result());
      record(keys, outcome);
      return outcome;
    });
  }

  /** Releases the keys that are left, once the request is done. If that fails, they expire. */
  CompletableFuture<Void> end() {
    ending.complete(null);
    return released;
  }

  /** Reports whether {@link #end} has keys to release, and no outage will make that slow. */
  boolean isWorthAwaiting() {
    return !heldKeys().isEmpty() && !inOutage;
  }

  private CompletableFuture<Void> releaseHeld() {
    List<ByteString> keys = heldKeys();
    var releasing = keys.isEmpty() ? Futures.done() : update(List.of(), keys);
    return releasing.thenRun(() -> transport.fetches.leases.remove(this));
  }

  private Call<UpdateLeasesResponse> send(UpdateLeasesRequest.Builder update) {
    return transport.submit(operations.updateLeases(update.setLease(token)), request.trace);
  }

  private static Outcome outcomeOf(List<ByteString> keys, UpdateLeasesResponse response) {
    Set<ByteString> intact = new HashSet<>(keys);
    List<ByteString> failed = new ArrayList<>();
    for (var failure : response.getFailuresList()) {
      if (failure.getIndex() < 0 || failure.getIndex() >= keys.size()) {
        return new Outcome(Set.of(), keys, Failure.WRONG_REPLY);
      }
      failed.add(keys.get(failure.getIndex()));
    }
    response.getLostList().forEach(intact::remove);
    failed.forEach(intact::remove);
    Failure first = failed.isEmpty() ? null : Failure.of(response.getFailures(0).getError());
    return new Outcome(intact, failed, first);
  }

  private synchronized void record(List<ByteString> updated, Outcome outcome) {
    updated.forEach(held()::remove);
    held().addAll(outcome.failed);
    inOutage |= outcome.failure != null && outcome.failure.isOutage();
  }

  private synchronized List<ByteString> heldKeys() {
    return List.copyOf(held());
  }

  private Set<ByteString> held() {
    if (held == null) {
      held = new HashSet<>();
      List<ByteString> keys = request.operation.request().getMgetOrLease().getKeysList();
      boolean answered = request.failure() == null && request.result().size() == keys.size();
      for (int i = 0; i < keys.size(); i++) {
        if (answered ? mayHold(request.result().get(i)) : mayHoldAfter(request.failure())) {
          held.add(keys.get(i));
        }
      }
    }
    return held;
  }

  private boolean mayHold(LeaseItem item) {
    return item.hasError()
        ? mayHoldAfter(Failure.of(item.getError()))
        : item.getState() == LeaseState.LEASE_STATE_LEASED;
  }

  /** A null failure stands for a reply that has the wrong number of items. */
  private boolean mayHoldAfter(Failure failure) {
    inOutage |= failure != null && failure.isOutage();
    return failure == null || failure.reason() == Reason.OUTCOME_UNKNOWN;
  }
}
