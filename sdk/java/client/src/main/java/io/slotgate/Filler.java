package io.slotgate;

import com.google.protobuf.ByteString;
import io.slotgate.cache.v1.Entry;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/**
 * Stores the values that a fetch has loaded, and offers them to its followers. Other callers wait
 * for that, so a cancellation does not stop it.
 */
final class Filler {
  /** The most that an UpdateLeases of several keys carries, well within what servers accept. */
  private static final int MAX_PART_SIZE = 1 << 20;

  private final Fetch fetch;
  private final List<FetchKey> keys;
  private int next; // the first key of the next part

  Filler(Fetch fetch, List<FetchKey> keys) {
    this.fetch = fetch;
    this.keys = keys;
  }

  /** Fills the keys' leases, and releases those of the keys that have no value. */
  CompletableFuture<Void> fill(Lease lease) {
    return Futures.repeatWhile(() -> next < keys.size(), () -> fillNextPart(lease));
  }

  /** Stores each value unless its key has one by then. */
  CompletableFuture<Void> setIfAbsent() {
    TraceContext trace = fetch.caller.trace();
    List<Call<Void>> sets = keys.stream()
        .filter(key -> key.value != null)
        .map(key -> new Call<>(fetch.operations.storeUnleased(entryOf(key)), trace))
        .toList();
    fetch.transport.submit(sets);
    return fetch.caller.finish(Call.allDone(sets)).thenRun(() -> {
      sets.forEach(set -> report(set.failure()));
      fetch.transport.fetches.loads.share(keys, false);
    });
  }

  private CompletableFuture<Void> fillNextPart(Lease lease) {
    int first = next;
    List<Entry> fills = new ArrayList<>();
    List<ByteString> releases = new ArrayList<>();
    for (long size = 0; next < keys.size(); next++) {
      FetchKey key = keys.get(next);
      size += key.bytes.size() + (key.value == null ? 0 : key.value.size());
      if (next > first && size > MAX_PART_SIZE) {
        break; // A value that is too large to store then fails alone.
      } else if (key.value == null) {
        releases.add(key.bytes);
      } else {
        fills.add(entryOf(key));
      }
    }
    List<FetchKey> part = keys.subList(first, next);
    return fetch.caller.finish(lease.update(fills, releases)).thenCompose(filled -> {
      report(filled.failure());
      share(part, filled);
      // In an outage, the release at the lease's end does not hold up the caller.
      if (filled.failure() == null || filled.failure().isOutage()) {
        return Futures.done();
      }
      return fetch.caller.finish(lease.update(List.of(), filled.failed()))
          .thenAccept(released -> share(part, released));
    });
  }

  /** A value is shared only if its lease was intact: otherwise a write has come between. */
  private void share(List<FetchKey> part, Lease.Outcome outcome) {
    var intact = part.stream().filter(key -> outcome.intact().contains(key.bytes)).toList();
    fetch.transport.fetches.loads.share(intact, true);
  }

  /** A quota's refusal is not reported: a limit on writes must not fail reads. */
  private void report(Failure failure) {
    if (fetch.storeFailure == null && failure != null && failure.retryAfter().isZero()
        && !fetch.transport.fetches.failOpen.survives(failure)) {
      fetch.storeFailure = failure;
    }
  }

  private Entry entryOf(FetchKey key) {
    var entry = Entry.newBuilder().setKey(key.bytes).setValue(key.value);
    var expiry = fetch.expiry.template;
    return (expiry.hasTtl() ? entry.setTtl(expiry.getTtl()) : entry).build();
  }
}
