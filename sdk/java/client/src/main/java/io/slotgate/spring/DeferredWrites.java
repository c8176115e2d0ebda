package io.slotgate.spring;

import static java.util.concurrent.CompletableFuture.allOf;
import static java.util.concurrent.CompletableFuture.completedFuture;

import java.lang.System.Logger.Level;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Supplier;

/**
 * The writes to one cache that their callers do not wait for. A client runs concurrent calls in any
 * order, so each later use of a key waits for them. None of its futures fails: errors are logged.
 */
final class DeferredWrites {
  private final Map<String, Write> lastWrites = new ConcurrentHashMap<>();
  private volatile CompletableFuture<Void> clears = completedFuture(null);

  private static final class Write {
    final CompletableFuture<Void> done = new CompletableFuture<>();
    Supplier<CompletableFuture<?>> send; // null once it has been sent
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

  /** Puts or evicts a key. It replaces a write that is not yet sent, so a key has at most two. */
  synchronized void write(String key, Supplier<CompletableFuture<?>> send) {
    Write last = lastWrites.get(key);
    if (last != null && last.send != null) {
      last.send = send;
      return;
    }
    Write write = new Write();
    write.send = send;
    CompletableFuture<Void> earlier = before(key);
    lastWrites.put(key, write);
    logged(earlier.thenCompose(done -> take(write).get())).thenRun(() -> {
      lastWrites.remove(key, write);
      write.done.complete(null);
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

  private synchronized Supplier<CompletableFuture<?>> take(Write write) {
    Supplier<CompletableFuture<?>> send = write.send;
    write.send = null;
    return send;
  }

  private CompletableFuture<Void> keyWrites() {
    var each = lastWrites.values().stream().map(write -> write.done);
    return allOf(each.toArray(CompletableFuture<?>[]::new));
  }
}
