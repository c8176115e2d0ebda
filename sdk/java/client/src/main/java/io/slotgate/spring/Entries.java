package io.slotgate.spring;

import io.slotgate.AsyncClient;
import io.slotgate.Client;
import io.slotgate.Loader;
import io.slotgate.SetOptions;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.LongConsumer;
import java.util.function.Supplier;

/**
 * The entries of one cache, as bytes. A ttl that is null or not positive means no expiry.
 *
 * <p>For a reactive method, Spring calls the same put, evict and clear as for any other, on
 * whichever thread has the result. If that is an event loop, they return before the write is done.
 */
final class Entries {
  private static final int KEYS_PER_DELETE = 500;

  final Client client;
  private final AsyncClient async;

  /** An eviction that runs twice costs at most a miss, while a lost one leaves a stale value. */
  private final Client idempotent;

  private final DeferredWrites deferred = new DeferredWrites();

  Entries(Client client) {
    this.client = client;
    async = client.async();
    idempotent = client.withIdempotentWrites();
  }

  byte[] get(String key) {
    deferred.before(key).join();
    return client.get(key);
  }

  CompletableFuture<byte[]> getAsync(String key) {
    return inTurn(key, () -> async.get(key));
  }

  byte[] fetch(String key, Duration ttl, Loader<RuntimeException> loader) {
    deferred.before(key).join();
    return expires(ttl) ? client.fetch(key, ttl, loader) : client.fetch(key, loader);
  }

  CompletableFuture<byte[]> fetchAsync(
      String key, Duration ttl, Supplier<CompletableFuture<byte[]>> loader) {
    return inTurn(
        key, () -> expires(ttl) ? async.fetch(key, ttl, loader) : async.fetch(key, loader));
  }

  void put(String key, byte[] value, Duration ttl) {
    SetOptions expiry = expiry(ttl);
    if (defers(key)) {
      deferred.put(key, () -> async.set(key, value, expiry));
    } else {
      client.set(key, value, expiry);
    }
  }

  CompletableFuture<Boolean> putAsync(String key, byte[] value, Duration ttl) {
    return inTurn(key, () -> async.set(key, value, expiry(ttl)));
  }

  /** Returns the value that was there, or null if it stored this one. */
  byte[] putIfAbsent(String key, byte[] value, Duration ttl) {
    deferred.before(key).join();
    while (!client.set(key, value, expiry(ttl).ifAbsent())) {
      byte[] existing = client.withoutLocalCache().get(key);
      if (existing != null) { // Otherwise it has just expired or been evicted.
        return existing;
      }
    }
    return null;
  }

  /** Restarts a key's time to live. Nobody waits for it, since a failure costs only a miss. */
  void touch(String key, Duration ttl) {
    if (expires(ttl)) {
      DeferredWrites.logged(idempotent.async().expire(key, ttl));
    }
  }

  void evict(String key) {
    delete(idempotent, key);
  }

  /** Reports whether the key is known to have existed, which in an event loop it never is. */
  boolean evictIfPresent(String key) {
    return delete(client, key);
  }

  /** Tells onDeleted how many keys it removed, and reports whether any are known to have been. */
  boolean clear(KeyPattern keys, LongConsumer onDeleted) {
    if (EventLoops.includeThisThread()) {
      deferred.clear(() -> deleteAsync(keys).thenAccept(onDeleted::accept));
      return false;
    }
    awaitWrites();
    long deleted = delete(keys);
    onDeleted.accept(deleted);
    return deleted > 0;
  }

  void awaitWrites() {
    deferred.beforeAll().join();
  }

  /** A write that follows a deferred one may be on the thread that would complete the first. */
  private boolean defers(String key) {
    return EventLoops.includeThisThread() || !deferred.before(key).isDone();
  }

  /** Behind deferred writes, it deletes twice: now for other processes, and again after them. */
  private boolean delete(Client view, String key) {
    if (defers(key)) {
      deferred.evict(key, () -> idempotent.async().delete(key));
    }
    return !EventLoops.includeThisThread() && view.delete(key) > 0;
  }

  private long delete(KeyPattern keys) {
    if (keys.filter() == null) {
      return client.deletePrefix(keys.prefix());
    }
    long deleted = 0;
    List<String> batch = new ArrayList<>();
    for (var listed = client.scan(keys.prefix()).iterator(); listed.hasNext(); ) {
      String key = listed.next();
      if (keys.filter().matcher(key).matches()) {
        batch.add(key);
      }
      if (batch.size() == KEYS_PER_DELETE || !batch.isEmpty() && !listed.hasNext()) {
        deleted += idempotent.delete(batch);
        batch.clear();
      }
    }
    return deleted;
  }

  private CompletableFuture<Long> deleteAsync(KeyPattern keys) {
    return keys.filter() == null
        ? async.deletePrefix(keys.prefix())
        : CompletableFuture.supplyAsync(() -> delete(keys));
  }

  /**
   * Makes a call after the deferred writes of key. Its future completes with this thread's context
   * class loader, because Spring then deserializes the value or runs the application's method.
   */
  private <T> CompletableFuture<T> inTurn(String key, Supplier<CompletableFuture<T>> call) {
    ClassLoader callers = Thread.currentThread().getContextClassLoader();
    CompletableFuture<T> result = new CompletableFuture<>();
    deferred.before(key)
        .thenCompose(done -> with(callers, call))
        .whenComplete((value, error) -> with(callers,
            () -> error == null ? result.complete(value) : result.completeExceptionally(error)));
    return result;
  }

  private static <T> T with(ClassLoader classLoader, Supplier<T> task) {
    Thread thread = Thread.currentThread();
    ClassLoader own = thread.getContextClassLoader();
    if (own == classLoader) {
      return task.get();
    }
    try {
      thread.setContextClassLoader(classLoader);
    } catch (SecurityException e) { // The threads of some pools refuse a change.
      return task.get();
    }
    try {
      return task.get();
    } finally {
      thread.setContextClassLoader(own);
    }
  }

  private static boolean expires(Duration ttl) {
    return ttl != null && ttl.compareTo(Duration.ZERO) > 0;
  }

  private static SetOptions expiry(Duration ttl) {
    return expires(ttl) ? new SetOptions().ttl(ttl) : new SetOptions();
  }
}
