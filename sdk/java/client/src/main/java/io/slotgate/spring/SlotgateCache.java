package io.slotgate.spring;

import static java.util.Objects.requireNonNull;

import io.slotgate.Client;
import io.slotgate.Loader;
import java.time.Duration;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Function;
import java.util.function.Supplier;
import org.springframework.cache.Cache;
import org.springframework.cache.support.SimpleValueWrapper;

/** One named cache: the keys that begin with prefix. A ttl of zero means no expiry. */
record SlotgateCache(String name, Entries entries, String prefix, Function<Object, String> keys,
    Duration ttl, ValueCodec codec, boolean allowNullValues) implements Cache {

  @Override
  public String getName() {
    return name;
  }

  @Override
  public Client getNativeCache() {
    return entries.client;
  }

  @Override
  public ValueWrapper get(Object key) {
    return wrap(entries.get(keyOf(key)));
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
    byte[] bytes = entries.fetch(keyOf(key), ttl, loader);
    return loadedOrDecoded(loaded.get(), bytes);
  }

  @Override
  public CompletableFuture<?> retrieve(Object key) {
    return entries.getAsync(keyOf(key)).thenApply(this::wrap);
  }

  @Override
  public <T> CompletableFuture<T> retrieve(Object key, Supplier<CompletableFuture<T>> valueLoader) {
    AtomicReference<T> loaded = new AtomicReference<>();
    Supplier<CompletableFuture<byte[]>> loader = () -> valueLoader.get().thenApply(value -> {
      loaded.set(value);
      return encode(value);
    });
    return entries.fetchAsync(keyOf(key), ttl, loader)
        .thenApply(bytes -> loadedOrDecoded(loaded.get(), bytes));
  }

  @Override
  public void put(Object key, Object value) {
    entries.put(keyOf(key), encode(value), ttl);
  }

  @Override
  public ValueWrapper putIfAbsent(Object key, Object value) {
    return wrap(entries.putIfAbsent(keyOf(key), encode(value), ttl));
  }

  @Override
  public void evict(Object key) {
    entries.evict(keyOf(key));
  }

  @Override
  public boolean evictIfPresent(Object key) {
    return entries.evictIfPresent(keyOf(key));
  }

  @Override
  public void clear() {
    invalidate();
  }

  @Override
  public boolean invalidate() {
    return entries.clear(KeyPattern.startingWith(prefix), count -> {});
  }

  private String keyOf(Object key) {
    return prefix + keys.apply(requireNonNull(key, "key"));
  }

  private byte[] encode(Object value) {
    if (ValueCodec.isNull(value) && !allowNullValues) {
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
