package io.slotgate.spring;

import static java.util.Objects.requireNonNull;

import io.slotgate.Client;
import io.slotgate.Loader;
import io.slotgate.SetOptions;
import java.time.Duration;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Supplier;
import org.springframework.cache.Cache;
import org.springframework.cache.support.SimpleValueWrapper;

/** One named cache: the keys that begin with prefix. A ttl of zero means no expiry. */
record SlotgateCache(String name, Client client, String prefix, Duration ttl, ValueCodec codec,
    boolean allowNullValues) implements Cache {

  @Override
  public String getName() {
    return name;
  }

  @Override
  public Client getNativeCache() {
    return client;
  }

  @Override
  public ValueWrapper get(Object key) {
    return wrap(client.get(keyOf(key)));
  }

  @Override
  @SuppressWarnings("unchecked") // Checked against type, if one is given.
  public <T> T get(Object key, Class<T> type) {
    ValueWrapper wrapper = get(key);
    Object value = wrapper == null ? null : wrapper.get();
    if (value != null && type != null && !type.isInstance(value)) {
      throw new IllegalStateException(
          "the cached value is a " + value.getClass().getName() + ", not a " + type.getName());
    }
    return (T) value;
  }

  /** Serves {@code @Cacheable(sync = true)}: one caller across all processes runs the loader. */
  @Override
  public <T> T get(Object key, Callable<T> valueLoader) {
    AtomicReference<T> loaded = new AtomicReference<>();
    Loader<RuntimeException> loader = () -> {
      try {
        loaded.set(valueLoader.call());
      } catch (Exception e) {
        throw new ValueRetrievalException(key, valueLoader, e);
      }
      return encode(loaded.get());
    };
    String text = keyOf(key);
    byte[] bytes = ttl.isZero() ? client.fetch(text, loader) : client.fetch(text, ttl, loader);
    return loadedOrDecoded(loaded.get(), bytes);
  }

  @Override
  public CompletableFuture<?> retrieve(Object key) {
    return client.async().get(keyOf(key)).thenApply(this::wrap);
  }

  @Override
  public <T> CompletableFuture<T> retrieve(Object key, Supplier<CompletableFuture<T>> valueLoader) {
    AtomicReference<T> loaded = new AtomicReference<>();
    Supplier<CompletableFuture<byte[]>> loader = () -> valueLoader.get().thenApply(value -> {
      loaded.set(value);
      return encode(value);
    });
    String text = keyOf(key);
    CompletableFuture<byte[]> fetched =
        ttl.isZero() ? client.async().fetch(text, loader) : client.async().fetch(text, ttl, loader);
    return fetched.thenApply(bytes -> loadedOrDecoded(loaded.get(), bytes));
  }

  @Override
  public void put(Object key, Object value) {
    client.set(keyOf(key), encode(value), expiry());
  }

  @Override
  public ValueWrapper putIfAbsent(Object key, Object value) {
    String text = keyOf(key);
    byte[] bytes = encode(value);
    while (!client.set(text, bytes, expiry().ifAbsent())) {
      byte[] existing = client.withoutLocalCache().get(text);
      if (existing != null) { // Otherwise it has just expired or been evicted.
        return wrap(existing);
      }
    }
    return null;
  }

  /** An eviction that runs twice costs at most a miss, while a lost one leaves a stale value. */
  @Override
  public void evict(Object key) {
    client.withIdempotentWrites().delete(keyOf(key));
  }

  @Override
  public boolean evictIfPresent(Object key) {
    return client.delete(keyOf(key)) > 0;
  }

  @Override
  public void clear() {
    invalidate();
  }

  @Override
  public boolean invalidate() {
    return client.deletePrefix(prefix) > 0;
  }

  private SetOptions expiry() {
    return ttl.isZero() ? new SetOptions() : new SetOptions().ttl(ttl);
  }

  private String keyOf(Object key) {
    return prefix + CacheKeys.format(requireNonNull(key, "key"));
  }

  private byte[] encode(Object value) {
    if (value == null && !allowNullValues) {
      throw new IllegalArgumentException("the cache " + name + " does not allow null values");
    }
    return codec.encode(value);
  }

  private ValueWrapper wrap(byte[] bytes) {
    return bytes == null ? null : new SimpleValueWrapper(codec.decode(bytes));
  }

  /** The caller that loaded a value gets that object, and not a copy without transient fields. */
  @SuppressWarnings("unchecked") // As in every Spring cache, the caller knows what a key holds.
  private <T> T loadedOrDecoded(T loaded, byte[] bytes) {
    return loaded != null ? loaded : (T) codec.decode(bytes);
  }
}
