package io.slotgate.spring;

import static java.util.concurrent.CompletableFuture.allOf;
import static java.util.concurrent.CompletableFuture.completedFuture;

import java.lang.System.Logger.Level;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;
import java.util.function.Supplier;

/**
 * The writes to one cache that their callers do not wait for. A client runs concurrent calls in any
 * order, so each later use of a key waits for them. None of its futures fails: errors are logged.
 */
final class DeferredWrites {
  private static final Supplier<CompletableFuture<?>> NOTHING = () -> completedFuture(null);

  private final Map<String, Write> lastWrites = new ConcurrentHashMap<>();
  private volatile CompletableFuture<Void> clears = completedFuture(null);

  /** An eviction, a put, or both in that order: the old value must go even if the put fails. */
  private static final class Write {
    final CompletableFuture<Void> done = new CompletableFuture<>();
    Supplier<CompletableFuture<?>> evict = NOTHING;
    Supplier<CompletableFuture<?>> put = NOTHING;
    boolean isSent;
  }

  /** Returns a future that completes once the earlier writes that concern key have ended. */
  CompletableFuture<Void> before(String key) {
    Write last = lastWrites.get(key);
    return last == null ? clears : allOf(last.done, clears);
  }

  /** Returns a future that completes once all earlier writes have ended. */
  CompletableFuture<Void> beforeAll() {
    return allOf(keyWrites(), clears);
  }

  /** Puts a key. It replaces a put that is not yet sent. */
  void put(String key, Supplier<CompletableFuture<?>> send) {
    changeNextWrite(key, write -> write.put = send);
  }

  /** Evicts a key. It replaces a put or an eviction that is not yet sent. */
  void evict(String key, Supplier<CompletableFuture<?>> send) {
    changeNextWrite(key, write -> {
      write.evict = send;
      write.put = NOTHING;
    });
  }

  /** Removes many keys. */
  synchronized void clear(Supplier<CompletableFuture<?>> send) {
    clears = allOf(clears, logged(keyWrites().thenCompose(done -> send.get())));
  }

  /** Returns a future that completes with write, and logs its error. */
  static CompletableFuture<Void> logged(CompletableFuture<?> write) {
    return write.handle((result, error) -> {
      if (error != null) {
        System.getLogger("io.slotgate").log(Level.WARNING,
            "a write to a cache failed, and its caller had not waited for it", error);
      }
      return null;
    });
  }

  /** A key has at most two writes: one that is sent, and the next. */
  private synchronized void changeNextWrite(String key, Consumer<Write> change) {
    Write last = lastWrites.get(key);
    if (last != null && !last.isSent) {
      change.accept(last);
      return;
    }
    Write write = new Write();
    change.accept(write);
    CompletableFuture<Void> earlier = before(key);
    lastWrites.put(key, write);
    var evicted = logged(earlier.thenCompose(done -> markSent(write).evict.get()));
    logged(evicted.thenCompose(done -> write.put.get())).thenRun(() -> {
      lastWrites.remove(key, write);
      write.done.complete(null);
    });
  }

  private synchronized Write markSent(Write write) {
    write.isSent = true;
    return write;
  }

  private CompletableFuture<Void> keyWrites() {
    var each = lastWrites.values().stream().map(write -> write.done);
    return allOf(each.toArray(CompletableFuture<?>[]::new));
  }
}
