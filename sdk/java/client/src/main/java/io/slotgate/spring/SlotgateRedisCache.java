package io.slotgate.spring;

import io.slotgate.Client;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Function;
import java.util.function.Supplier;
import org.springframework.data.redis.cache.RedisCache;
import org.springframework.data.redis.cache.RedisCacheConfiguration;
import org.springframework.data.redis.cache.RedisCacheWriter.TtlFunction;

/** A RedisCache whose asynchronous loads use fetch, as its blocking ones do through the writer. */
final class SlotgateRedisCache extends RedisCache {
  private static final Class<?> FIXED_TTL = TtlFunction.persistent().getClass();

  private final SlotgateCacheWriter writer;

  SlotgateRedisCache(String name, SlotgateCacheWriter writer, RedisCacheConfiguration settings) {
    super(name, writer, settings);
    this.writer = writer;
  }

  /** Returns the function with which Spring Data Redis turns a key into text. */
  static Function<Object, String> keyFormat(Client client) {
    var defaults = RedisCacheConfiguration.defaultCacheConfig();
    var cache = new SlotgateRedisCache("", new SlotgateCacheWriter(client), defaults);
    return key -> cache.convertKey(key);
  }

  @Override
  @SuppressWarnings("unchecked") // As in every Spring cache, the caller knows what a key holds.
  public <T> CompletableFuture<T> retrieve(Object key, Supplier<CompletableFuture<T>> valueLoader) {
    RedisCacheConfiguration settings = getCacheConfiguration();
    TtlFunction ttl = settings.getTtlFunction();
    if (!FIXED_TTL.isInstance(ttl)) { // It may depend on the value, and fetch must know it first.
      return super.retrieve(key, valueLoader);
    }
    AtomicReference<T> loaded = new AtomicReference<>();
    Supplier<CompletableFuture<byte[]>> loader = () -> valueLoader.get().thenApply(value -> {
      loaded.set(value);
      return serializeCacheValue(toStoreValue(value));
    });
    return writer
        .retrieve(getName(), serializeCacheKey(createCacheKey(key)), loader,
            ttl.getTimeToLive(key, null), settings.isTimeToIdleEnabled())
        .thenApply(bytes ->
            loaded.get() != null ? loaded.get() : (T) fromStoreValue(deserializeCacheValue(bytes)));
  }
}
