package io.slotgate.spring;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import io.slotgate.Client;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Supplier;
import org.springframework.beans.factory.DisposableBean;
import org.springframework.data.redis.cache.CacheStatistics;
import org.springframework.data.redis.cache.CacheStatisticsCollector;
import org.springframework.data.redis.cache.RedisCacheWriter;

/**
 * Takes the place of the Redis connection under a {@code RedisCacheManager}, as in {@code
 * RedisCacheManager.builder(writer)}. Spring Data Redis still makes the keys and values, so they
 * are the same as with a Redis client. While such clients share the cache, give it a client with
 * {@code leases(false)}. It does not close its client.
 */
public final class SlotgateCacheWriter implements RedisCacheWriter, DisposableBean {
  private final Client client;
  private final Map<String, Entries> caches;
  private final CacheStatisticsCollector statistics;

  /** Makes a writer that keeps no statistics. */
  public SlotgateCacheWriter(Client client) {
    this(client.withBinaryKeys(), new ConcurrentHashMap<>(), CacheStatisticsCollector.none());
  }

  private SlotgateCacheWriter(
      Client client, Map<String, Entries> caches, CacheStatisticsCollector statistics) {
    this.client = client;
    this.caches = caches;
    this.statistics = statistics;
  }

  @Override
  public byte[] get(String name, byte[] key) {
    return get(name, key, null);
  }

  @Override
  public byte[] get(String name, byte[] key, Duration timeToIdle) {
    byte[] value = entries(name).get(text(key));
    onRead(name, key, value != null, timeToIdle);
    return value;
  }

  @Override
  public byte[] get(
      String name, byte[] key, Supplier<byte[]> loader, Duration ttl, boolean ttlIsTimeToIdle) {
    AtomicBoolean loaded = new AtomicBoolean();
    byte[] value = entries(name).fetch(text(key), ttl, () -> load(name, key, loader, loaded));
    onFetched(name, key, loaded.get(), ttlIsTimeToIdle ? ttl : null);
    return value;
  }

  @Override
  public boolean supportsAsyncRetrieve() {
    return true;
  }

  @Override
  public CompletableFuture<byte[]> retrieve(String name, byte[] key, Duration timeToIdle) {
    return entries(name).getAsync(text(key)).thenApply(value -> {
      onRead(name, key, value != null, timeToIdle);
      return value;
    });
  }

  /** Is the asynchronous form of the get that takes a loader, which the interface lacks. */
  CompletableFuture<byte[]> retrieve(String name, byte[] key,
      Supplier<CompletableFuture<byte[]>> loader, Duration ttl, boolean ttlIsTimeToIdle) {
    AtomicBoolean loaded = new AtomicBoolean();
    return entries(name).fetchAsync(text(key), ttl, () -> load(name, key, loader, loaded))
        .thenApply(value -> {
          onFetched(name, key, loaded.get(), ttlIsTimeToIdle ? ttl : null);
          return value;
        });
  }

  @Override
  public void put(String name, byte[] key, byte[] value, Duration ttl) {
    entries(name).put(text(key), value, ttl);
    statistics.incPuts(name);
  }

  @Override
  public CompletableFuture<Void> store(String name, byte[] key, byte[] value, Duration ttl) {
    return entries(name).putAsync(text(key), value, ttl).thenRun(() -> statistics.incPuts(name));
  }

  @Override
  public byte[] putIfAbsent(String name, byte[] key, byte[] value, Duration ttl) {
    byte[] existing = entries(name).putIfAbsent(text(key), value, ttl);
    if (existing == null) {
      statistics.incPuts(name);
    }
    return existing;
  }

  @Override
  public void evict(String name, byte[] key) {
    entries(name).evict(text(key));
    statistics.incDeletes(name);
  }

  @Override
  public boolean evictIfPresent(String name, byte[] key) {
    boolean existed = entries(name).evictIfPresent(text(key));
    statistics.incDeletes(name);
    return existed;
  }

  @Override
  public void clear(String name, byte[] pattern) {
    invalidate(name, pattern);
  }

  @Override
  public boolean invalidate(String name, byte[] pattern) {
    String glob = text(pattern);
    // Spring does not escape the name of the cache, which may have the characters of a pattern.
    KeyPattern keys = glob.endsWith(text((name + "::*").getBytes(UTF_8)))
        ? KeyPattern.startingWith(glob.substring(0, glob.length() - 1))
        : KeyPattern.parse(glob);
    return entries(name).clear(
        keys, count -> statistics.incDeletesBy(name, (int) Math.min(count, Integer.MAX_VALUE)));
  }

  /** Is {@link #evict} under its name in Spring Data Redis 3. */
  @Override
  @SuppressWarnings({"deprecation", "removal"})
  public void remove(String name, byte[] key) {
    evict(name, key);
  }

  /** Is {@link #clear} under its name in Spring Data Redis 3. */
  @Override
  @SuppressWarnings({"deprecation", "removal"})
  public void clean(String name, byte[] pattern) {
    clear(name, pattern);
  }

  @Override
  public SlotgateCacheWriter withStatisticsCollector(CacheStatisticsCollector collector) {
    return new SlotgateCacheWriter(client, caches, collector);
  }

  @Override
  public CacheStatistics getCacheStatistics(String name) {
    return statistics.getCacheStatistics(name);
  }

  @Override
  public void clearStatistics(String name) {
    statistics.reset(name);
  }

  /** Waits for the writes that event loops began, so that closing the client loses none. */
  @Override
  public void destroy() {
    caches.values().forEach(Entries::awaitWrites);
  }

  private Entries entries(String name) {
    return caches.computeIfAbsent(name, missing -> new Entries(client));
  }

  private <T> T load(String name, byte[] key, Supplier<T> loader, AtomicBoolean loaded) {
    loaded.set(true);
    onRead(name, key, false, null);
    return loader.get();
  }

  private void onFetched(String name, byte[] key, boolean loaded, Duration timeToIdle) {
    if (loaded) {
      statistics.incPuts(name);
    } else {
      onRead(name, key, true, timeToIdle);
    }
  }

  private void onRead(String name, byte[] key, boolean hit, Duration timeToIdle) {
    statistics.incGets(name);
    if (!hit) {
      statistics.incMisses(name);
      return;
    }
    statistics.incHits(name);
    if (timeToIdle != null) {
      entries(name).touch(text(key), timeToIdle);
    }
  }

  private static String text(byte[] key) {
    return new String(key, ISO_8859_1);
  }
}
