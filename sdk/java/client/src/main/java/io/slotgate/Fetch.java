package io.slotgate;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.failedFuture;

import io.slotgate.Reads.InPlace;
import io.slotgate.SharedLoads.Follower;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.CompletionStage;
import java.util.concurrent.Executor;
import java.util.function.Function;

/**
 * One call of fetchMany, through all its rounds. A round leads the loads that no other caller of
 * the client has begun, and only then waits for the others, so two fetches never wait for each
 * other. Its steps run one after another, wherever its {@link Caller} runs them.
 */
final class Fetch {
  /** A loader of either client. */
  interface AnyLoader
      extends Function<List<String>, CompletionStage<? extends Map<String, byte[]>>> {}

  /** Through how many failed loads of one key a caller waits. */
  private static final int MAX_FAILED_LOADS = 2;

  /** How often a follower looks for its keys. Their leader may be waiting for other keys. */
  private static final Duration REREAD_INTERVAL = Duration.ofMillis(250);

  private static final ThreadLocal<Boolean> IN_LOADER = new ThreadLocal<>();

  final Caller caller;
  final Transport transport;
  final Operations operations;
  final SetOptions expiry;

  /** Says that it runs inside a loader, and so must not wait for another. */
  final boolean nested = IN_LOADER.get() != null;

  private final Reads reads;
  private final SharedLoads loads;
  private final FailOpen failOpen;
  private final AnyLoader loader;
  private final Executor loaderExecutor;
  private List<FetchKey> led = List.of(); // in this round
  private long waitUntil; // in System.nanoTime; the time of its own loader does not count
  int lostRequests; // for leases, that had no reply
  Failure storeFailure; // the first, which is thrown once all keys are done

  Fetch(Reads reads, Caller caller, SetOptions expiry, AnyLoader loader) {
    this.reads = reads;
    this.caller = caller;
    this.expiry = expiry;
    this.loader = loader;
    transport = reads.transport();
    operations = reads.operations();
    loads = transport.fetches.loads;
    failOpen = transport.fetches.failOpen;
    loaderExecutor = caller.loaderExecutor();
  }

  /** Returns the values of keys, in the same order. */
  CompletableFuture<List<byte[]>> run(List<String> keys) {
    List<String> names = new ArrayList<>(requireNonNull(keys, "keys"));
    return read(names).thenCompose(results -> {
      Map<String, FetchKey> missing = new LinkedHashMap<>();
      for (int i = 0; i < names.size(); i++) {
        if (results.get(i).found == null) {
          missing.computeIfAbsent(names.get(i), name -> new FetchKey(name, operations.key(name)))
              .takeRead(results.get(i));
        }
      }
      return complete(new ArrayList<>(missing.values())).thenApply(done -> {
        List<byte[]> values = new ArrayList<>(names.size());
        for (int i = 0; i < names.size(); i++) {
          var found = results.get(i).found;
          var value = found != null ? found : missing.get(names.get(i)).value;
          values.add(value == null ? null : value.toByteArray());
        }
        return storeFailure == null ? values : storeFailure.raise();
      });
    });
  }

  /** Returns how much longer it may wait for other callers. */
  long waitLeft() {
    return waitUntil - System.nanoTime();
  }

  /** Throws if the caller has cancelled, or the client is closed. */
  void checkRunning() {
    if (caller.isCancelled()) {
      throw new SlotgateException(Failure.CANCELLED);
    } else if (transport.isClosed()) {
      throw new SlotgateException(Failure.CLOSED);
    }
  }

  /** Calls the loader, and gives the keys their values. */
  CompletableFuture<Void> load(List<FetchKey> keys) {
    if (keys.isEmpty()) {
      return Futures.done();
    }
    checkRunning();
    long left = waitLeft();
    // A loader that hangs loses its followers when it loses its leases.
    List<FetchKey> leading = led;
    CompletableFuture<Void> loaded = new CompletableFuture<>();
    Futures.within(operations.settings().maxLoadTime().toNanos(), loaded).thenRun(() -> {
      if (!loaded.isDone()) {
        loads.end(leading);
      }
    });
    var loading = CompletableFuture.supplyAsync(() -> callLoader(namesOf(keys)), loaderExecutor)
        .thenCompose(stage -> stage.thenAccept(values -> resolve(keys, values)))
        .whenComplete((done, error) -> {
          loaded.complete(null);
          waitUntil = System.nanoTime() + left;
          // After a cancellation, the followers' own loads may well succeed.
          loads.loaded(keys, isCancellation(error) ? null : Futures.unwrap(error));
        });
    // The next steps must not run on whichever thread completed the loader's stage.
    return Futures.withCleanup(() -> loading, () -> caller.finish(Futures.done()));
  }

  /** Only an outage that the client survives stands in the place of a key. */
  private CompletableFuture<List<KeyResult>> read(List<String> names) {
    if (!failOpen.isOn()) {
      return names.size() == 1 // Most calls are hits, and a Get can be packed.
          ? reads.get(caller, names.get(0)).thenApply(List::of)
          : reads.read(caller, names, InPlace.NONE);
    }
    return reads.read(caller, names, InPlace.ALL).thenApply(results -> {
      for (KeyResult result : results) {
        if (result.failure != null && !result.failure.isOutage()) {
          throw new SlotgateException(result.failure);
        }
      }
      return results;
    });
  }

  private CompletableFuture<Void> complete(List<FetchKey> missing) {
    if (missing.isEmpty()) {
      return Futures.done();
    }
    waitUntil = System.nanoTime() + operations.settings().fetchWait.toNanos();
    return Futures.repeatWhile(() -> !missing.isEmpty(), () -> {
      SharedLoads.Roles roles = loads.join(missing);
      led = roles.led();
      return Futures.withCleanup(this::lead, this::stopLeading)
          .thenCompose(done -> follow(roles.followers()))
          .thenCompose(done -> readAgain(missing));
    });
  }

  /** Removes the keys that are done, also by this read. */
  private CompletableFuture<Void> readAgain(List<FetchKey> missing) {
    missing.removeIf(key -> key.done);
    if (missing.isEmpty()) {
      return Futures.done();
    }
    return read(namesOf(missing)).thenAccept(results -> {
      Iterator<KeyResult> next = results.iterator();
      missing.forEach(key -> key.takeRead(next.next()));
      missing.removeIf(key -> key.done);
    });
  }

  private CompletableFuture<Void> lead() {
    List<FetchKey> reachable = led.stream().filter(key -> key.outage == null).toList();
    return new Leader(this, reachable).run().thenCompose(
        done -> loadThroughOutage(led.stream().filter(key -> key.outage != null).toList()));
  }

  private CompletableFuture<Void> stopLeading() {
    loads.end(led);
    return Futures.done();
  }

  /** Loads keys that cannot be reached, when it is their turn. */
  private CompletableFuture<Void> loadThroughOutage(List<FetchKey> keys) {
    if (keys.isEmpty()) {
      return Futures.done();
    }
    CompletableFuture<Void> turn = nested ? Futures.done() : failOpen.enter();
    return Futures.withCleanup(
        () -> await(turn, keys.get(0).outage).thenCompose(done -> {
          failOpen.countLoad(keys.get(0).outage);
          return load(keys).thenRun(() -> loads.share(keys, false));
        }),
        () -> {
          failOpen.leave(turn);
          return Futures.done();
        });
  }

  /** Waits for the loads that other callers lead. */
  private CompletableFuture<Void> follow(List<Follower> followers) {
    if (nested) {
      return load(followers.stream().map(Follower::key).toList());
    }
    Iterator<Follower> next = followers.iterator();
    return Futures.repeatWhile(next::hasNext, () -> {
      Follower follower = next.next();
      return Futures.repeatWhile(
              () -> !follower.key().done && !follower.load().ended.isDone(),
              () -> awaitOrReread(follower.load().ended, followers))
          .thenCompose(done -> follower.key().done ? Futures.done() : take(follower));
    });
  }

  private CompletableFuture<Void> awaitOrReread(
      CompletableFuture<Void> ended, List<Follower> followers) {
    if (waitLeft() < 2 * REREAD_INTERVAL.toNanos()) {
      return await(ended, Failure.FILL_PENDING);
    }
    return caller.await(Futures.within(REREAD_INTERVAL.toNanos(), ended)).thenCompose(done -> {
      checkRunning();
      return ended.isDone() ? Futures.done() : takeCached(followers);
    });
  }

  /** Reads the keys. It ignores errors, and gives up soon, since their leaders may yet succeed. */
  private CompletableFuture<Void> takeCached(List<Follower> followers) {
    List<FetchKey> keys = followers.stream().map(Follower::key).filter(key -> !key.done).toList();
    return reads.withTimeout(REREAD_INTERVAL).read(caller, namesOf(keys), InPlace.ALL)
        .thenAccept(results -> {
          Iterator<KeyResult> next = results.iterator();
          keys.forEach(key -> key.takeRead(next.next()));
        });
  }

  private static CompletableFuture<Void> take(Follower follower) {
    SharedLoads.Load load = follower.load();
    if (load.error != null && ++follower.key().failedLoads >= MAX_FAILED_LOADS) {
      return failedFuture(new CompletionException(load.error));
    }
    if (load.isCurrent && !follower.late()) {
      follower.key().resolve(load.value);
    }
    return Futures.done();
  }

  /** Waits for another caller, and fails with timeUp if that takes too long. */
  private CompletableFuture<Void> await(CompletableFuture<Void> event, Failure timeUp) {
    checkRunning();
    var waiting = event.isDone() ? event : caller.await(Futures.within(waitLeft(), event));
    return waiting.thenRun(() -> {
      checkRunning();
      if (!event.isDone()) {
        throw new SlotgateException(timeUp);
      }
    });
  }

  private CompletionStage<? extends Map<String, byte[]>> callLoader(List<String> names) {
    boolean outermost = IN_LOADER.get() == null;
    IN_LOADER.set(true);
    try {
      return loader.apply(names);
    } finally {
      if (outermost) {
        IN_LOADER.remove();
      }
    }
  }

  private static void resolve(List<FetchKey> keys, Map<String, byte[]> values) {
    requireNonNull(values, "loader: returned null in place of a map");
    for (FetchKey key : keys) {
      byte[] value = values.get(key.name);
      key.resolve(value == null ? null : Arguments.bytes("value", value));
    }
  }

  /** Throwing InterruptedException clears the thread's flag. Spring wraps that exception. */
  private boolean isCancellation(Throwable error) {
    Throwable thrown = Futures.unwrap(error);
    return caller.isCancelled()
        || thrown instanceof InterruptedException
        || thrown != null && thrown.getCause() instanceof InterruptedException;
  }

  private static List<String> namesOf(List<FetchKey> keys) {
    List<String> names = new ArrayList<>(keys.size());
    keys.forEach(key -> names.add(key.name));
    return names;
  }
}
