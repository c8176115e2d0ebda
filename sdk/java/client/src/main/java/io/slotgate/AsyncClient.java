package io.slotgate;

import static java.util.Objects.requireNonNull;
import static java.util.concurrent.CompletableFuture.completedFuture;

import com.google.protobuf.ByteString;
import io.slotgate.cache.v1.Value;
import java.time.Duration;
import java.util.Arrays;
import java.util.Collection;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionStage;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.Supplier;

/**
 * The methods of {@link Client}, returning futures. Get one from {@link Client#async}.
 *
 * <p>No method blocks. A wrong argument is thrown at once; a failed call fails its future with
 * {@link SlotgateException}. Futures complete on {@link ClientBuilder#executor the client's
 * executor}. Cancelling one cancels its call, but a write that was already sent may still run.
 * Calls run in any order: if one must follow another, wait for the first. A hit of the local cache
 * returns a future that is already complete.
 */
public final class AsyncClient {
  private final Transport transport;
  private final Operations operations;
  private final Reads reads;

  AsyncClient(Transport transport, Operations operations) {
    this.transport = transport;
    this.operations = operations;
    reads = new Reads(transport, operations);
  }

  /** See {@link Client#awaitReady}. */
  public CompletableFuture<Void> awaitReady(Duration timeout) {
    return call(operations.awaitReady(timeout));
  }

  /** See {@link Client#get}. */
  public CompletableFuture<byte[]> get(String key) {
    ByteString kept = reads.kept(key);
    return kept != null ? completedFuture(kept.toByteArray()) : call(operations.get(key));
  }

  /** See {@link Client#getString}. */
  public CompletableFuture<String> getString(String key) {
    ByteString kept = reads.kept(key);
    return kept != null ? completedFuture(kept.toStringUtf8()) : call(operations.getString(key));
  }

  /** See {@link Client#getWithTtl}. */
  public CompletableFuture<ValueWithTtl> getWithTtl(String key) {
    return call(operations.getWithTtl(key));
  }

  /** See {@link Client#mget}. */
  public CompletableFuture<List<byte[]>> mget(List<String> keys) {
    return start(caller -> reads.mget(caller, keys));
  }

  /** See {@link Client#mgetWithTtl}. */
  public CompletableFuture<List<ValueWithTtl>> mgetWithTtl(List<String> keys) {
    return call(operations.mgetWithTtl(keys));
  }

  /** See {@link Client#mgetPartial}. */
  public CompletableFuture<List<KeyResult>> mgetPartial(List<String> keys) {
    return start(caller -> reads.mgetPartial(caller, keys));
  }

  /** See {@link Client#set(String, byte[])}. */
  public CompletableFuture<Void> set(String key, byte[] value) {
    return call(operations.set(key, Arguments.bytes("value", value)));
  }

  /** See {@link Client#set(String, String)}. */
  public CompletableFuture<Void> set(String key, String value) {
    return call(operations.set(key, Arguments.text("value", value)));
  }

  /** See {@link Client#set(String, byte[], SetOptions)}. */
  public CompletableFuture<Boolean> set(String key, byte[] value, SetOptions options) {
    return call(operations.set(key, Arguments.bytes("value", value), options));
  }

  /** See {@link Client#set(String, String, SetOptions)}. */
  public CompletableFuture<Boolean> set(String key, String value, SetOptions options) {
    return call(operations.set(key, Arguments.text("value", value), options));
  }

  /** See {@link Client#mset(Map)}. */
  public CompletableFuture<Void> mset(Map<String, byte[]> values) {
    return call(operations.mset(values, null));
  }

  /** See {@link Client#mset(Map, Duration)}. */
  public CompletableFuture<Void> mset(Map<String, byte[]> values, Duration ttl) {
    return call(operations.mset(values, requireNonNull(ttl, "ttl")));
  }

  /** See {@link Client#delete(String...)}. */
  public CompletableFuture<Integer> delete(String... keys) {
    return delete(Arrays.asList(keys));
  }

  /** See {@link Client#delete(Collection)}. */
  public CompletableFuture<Integer> delete(Collection<String> keys) {
    return call(operations.delete(keys));
  }

  /** See {@link Client#expire}. */
  public CompletableFuture<Boolean> expire(String key, Duration ttl) {
    return call(operations.expire(key, requireNonNull(ttl, "ttl")));
  }

  /** See {@link Client#persist}. */
  public CompletableFuture<Boolean> persist(String key) {
    return call(operations.expire(key, null));
  }

  /** See {@link Client#increment(String)}. */
  public CompletableFuture<Long> increment(String key) {
    return increment(key, 1);
  }

  /** See {@link Client#increment(String, long)}. */
  public CompletableFuture<Long> increment(String key, long delta) {
    return call(operations.increment(key, delta, null));
  }

  /** See {@link Client#increment(String, long, Duration)}. */
  public CompletableFuture<Long> increment(String key, long delta, Duration ttl) {
    return call(operations.increment(key, delta, requireNonNull(ttl, "ttl")));
  }

  /** See {@link Client#eval}. */
  public CompletableFuture<Value> eval(Script script, List<String> keys, Object... args) {
    return call(operations.eval(script, keys, args));
  }

  /** See {@link Client#command}. */
  public CompletableFuture<Reply> command(String name, Object... args) {
    return call(operations.execute(Command.of(name, args)).map(Reply::of));
  }

  /** See {@link Client#execute(Command)}. */
  public CompletableFuture<Value> execute(Command command) {
    return call(operations.execute(command));
  }

  /** See {@link Client#execute(List)}. */
  public CompletableFuture<List<Result>> execute(List<Command> commands) {
    return call(operations.execute(commands, false));
  }

  /** See {@link Client#executeAtomically}. */
  public CompletableFuture<List<Result>> executeAtomically(List<Command> commands) {
    return call(operations.execute(commands, true));
  }

  /** Passes each key of {@link Client#scan} to action, one at a time, on the executor. */
  public CompletableFuture<Void> scan(String prefix, Consumer<String> action) {
    AsyncTask<Void> task = new AsyncTask<>(transport);
    scanFrom(task, prefix, ByteString.EMPTY, requireNonNull(action, "action"));
    return task.future;
  }

  /** See {@link Client#deletePrefix}. */
  public CompletableFuture<Long> deletePrefix(String prefix) {
    AsyncTask<Long> task = new AsyncTask<>(transport);
    deleteFrom(task, prefix, ByteString.EMPTY, 0);
    return task.future;
  }

  /** See {@link Client#fetch(String, Duration, Loader)}, and fetchMany for the loader. */
  public CompletableFuture<byte[]> fetch(
      String key, Duration ttl, Supplier<? extends CompletionStage<byte[]>> loader) {
    return fetch(key, new SetOptions().ttl(ttl), loader);
  }

  /** See {@link Client#fetch(String, Loader)}, and fetchMany for the loader. */
  public CompletableFuture<byte[]> fetch(
      String key, Supplier<? extends CompletionStage<byte[]>> loader) {
    return fetch(key, new SetOptions(), loader);
  }

  /**
   * See {@link Client#fetchMany(List, Duration, BatchLoader)}. The loader is called on the
   * executor, with this thread's context class loader and OpenTelemetry context. A fetch counts as
   * inside the loader if it starts before the loader has returned its stage. If the future is
   * cancelled while the loader runs, its values are still stored.
   */
  public CompletableFuture<List<byte[]>> fetchMany(List<String> keys, Duration ttl,
      Function<List<String>, ? extends CompletionStage<Map<String, byte[]>>> loader) {
    return fetchMany(keys, new SetOptions().ttl(ttl), loader);
  }

  /** Is like {@link #fetchMany(List, Duration, Function)}, for values that do not expire. */
  public CompletableFuture<List<byte[]>> fetchMany(List<String> keys,
      Function<List<String>, ? extends CompletionStage<Map<String, byte[]>>> loader) {
    return fetchMany(keys, new SetOptions(), loader);
  }

  /** See {@link Client#failOpenLoads}. */
  public long failOpenLoads() {
    return transport.fetches.failOpen.loads();
  }

  /** See {@link Client#localCacheStats}. */
  public LocalCacheStats localCacheStats() {
    return transport.localCacheStats();
  }

  private CompletableFuture<byte[]> fetch(
      String key, SetOptions expiry, Supplier<? extends CompletionStage<byte[]>> loader) {
    requireNonNull(loader, "loader");
    Fetch.AnyLoader ofOne =
        keys -> loader.get().thenApply(value -> Collections.singletonMap(key, value));
    return start(caller -> new Fetch(reads, caller, expiry, ofOne)
        .run(Collections.singletonList(key))
        .thenApply(values -> values.get(0)));
  }

  private CompletableFuture<List<byte[]>> fetchMany(List<String> keys, SetOptions expiry,
      Function<List<String>, ? extends CompletionStage<Map<String, byte[]>>> loader) {
    requireNonNull(loader, "loader");
    return start(caller -> new Fetch(reads, caller, expiry, loader::apply).run(keys));
  }

  private void scanFrom(
      AsyncTask<Void> task, String prefix, ByteString cursor, Consumer<String> action) {
    task.step(operations.scan(prefix, cursor), page -> {
      page.getKeysList().forEach(key -> action.accept(operations.settings().keys.decode(key)));
      if (page.getCursor().isEmpty()) {
        task.future.complete(null);
      } else {
        scanFrom(task, prefix, page.getCursor(), action);
      }
    });
  }

  private void deleteFrom(AsyncTask<Long> task, String prefix, ByteString cursor, long deleted) {
    task.step(operations.deletePrefix(prefix, cursor, deleted), page -> {
      if (page.getCursor().isEmpty()) {
        task.future.complete(deleted + page.getDeleted());
      } else {
        deleteFrom(task, prefix, page.getCursor(), deleted + page.getDeleted());
      }
    });
  }

  private <T> CompletableFuture<T> start(Function<Caller, CompletableFuture<T>> chain) {
    AsyncTask<T> task = new AsyncTask<>(transport);
    return task.endWith(chain.apply(task));
  }

  private <T> CompletableFuture<T> call(Operation<T> operation) {
    AsyncTask<T> task = new AsyncTask<>(transport);
    task.step(operation, task.future::complete);
    return task.future;
  }
}
