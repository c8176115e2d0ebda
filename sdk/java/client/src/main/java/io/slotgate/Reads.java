package io.slotgate;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.completedFuture;

import com.google.protobuf.ByteString;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Iterator;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** Reads keys from the local cache if the view uses one, and otherwise from a server. */
record Reads(Transport transport, Operations operations) {
  /** The most keys of an mget that are read with tracking. Each is a call of its own. */
  private static final int MAX_TRACKED_KEYS = 1024;

  /** Which errors stand in the place of their keys. Any other fails the whole read. */
  enum InPlace { NONE, SERVER_ERRORS, ALL }

  Reads withTimeout(Duration timeout) {
    Settings settings = operations.settings().with(s -> s.timeout = timeout);
    return new Reads(transport, new Operations(settings));
  }

  /** Returns the value that the local cache has for key, or null. */
  ByteString kept(String key) {
    Settings settings = operations.settings();
    return settings.readsLocally ? transport.kept(settings.keys.toBinary(key)) : null;
  }

  /** A caller that is cancelled gets no hit, so that a loop of reads ends as without a cache. */
  ByteString kept(Caller caller, String key) {
    return caller.isCancelled() ? null : kept(key);
  }

  CompletableFuture<KeyResult> get(Caller caller, String key) {
    ByteString value = kept(caller, key);
    if (value != null) {
      return completedFuture(new KeyResult(value, null));
    }
    var call = new Call<>(operations.getResult(key, false), caller.trace());
    return caller.run(List.of(call)).thenApply(done -> call.result());
  }

  CompletableFuture<List<byte[]>> mget(Caller caller, List<String> keys) {
    return read(caller, keys, InPlace.NONE).thenApply(results -> {
      List<byte[]> values = new ArrayList<>(results.size());
      results.forEach(result -> values.add(result.value()));
      return values;
    });
  }

  CompletableFuture<List<KeyResult>> mgetPartial(Caller caller, List<String> keys) {
    return read(caller, keys, InPlace.SERVER_ERRORS);
  }

  /** Returns a result for each key. */
  CompletableFuture<List<KeyResult>> read(Caller caller, List<String> keys, InPlace errors) {
    if (!operations.settings().readsLocally) {
      return readByMget(caller, keys, errors);
    }
    List<KeyResult> results = new ArrayList<>(requireNonNull(keys, "keys").size());
    List<String> missing = new ArrayList<>();
    for (String key : keys) {
      ByteString value = kept(caller, key);
      results.add(value == null ? null : new KeyResult(value, null));
      if (value == null) {
        missing.add(key);
      }
    }
    if (missing.isEmpty()) {
      return completedFuture(results);
    }
    var reading = canTrack(missing)
        ? readByGets(caller, missing, errors)
        : readByMget(caller, missing, errors);
    return reading.thenApply(found -> {
      Iterator<KeyResult> next = found.iterator();
      results.replaceAll(result -> result != null ? result : next.next());
      return results;
    });
  }

  private boolean canTrack(List<String> keys) {
    Settings settings = operations.settings();
    return settings.tracks()
        && transport.serverTracks()
        && keys.size() <= MAX_TRACKED_KEYS
        && keys.stream().allMatch(k -> settings.keys.toBinary(k).length() <= Batch.MAX_SIZE / 2);
  }

  private CompletableFuture<List<KeyResult>> readByMget(
      Caller caller, List<String> keys, InPlace errors) {
    var call = new Call<>(operations.mget(keys, errors != InPlace.NONE), caller.trace());
    return caller.run(List.of(call)).thenApply(
        done -> errors == InPlace.ALL && call.failure() != null
            ? Collections.nCopies(keys.size(), new KeyResult(null, call.failure()))
            : call.result());
  }

  /** Only Gets can be tracked. */
  private CompletableFuture<List<KeyResult>> readByGets(
      Caller caller, List<String> keys, InPlace errors) {
    TraceContext trace = caller.trace();
    List<Call<KeyResult>> calls = new ArrayList<>(keys.size());
    for (String key : keys) {
      calls.add(new Call<>(operations.getResult(key, errors != InPlace.NONE), trace));
    }
    return caller.run(calls).thenApply(done -> calls.stream()
        .map(call -> isInPlace(call, errors) ? new KeyResult(null, call.failure()) : call.result())
        .toList());
  }

  private static boolean isInPlace(Call<?> call, InPlace errors) {
    return call.failure() != null
        && (errors == InPlace.ALL || errors == InPlace.SERVER_ERRORS && call.refused);
  }
}
