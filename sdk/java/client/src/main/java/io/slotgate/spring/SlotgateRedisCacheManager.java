package io.slotgate.spring;

import static java.util.Objects.requireNonNullElse;
import static java.util.stream.Collectors.toMap;

import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Consumer;
import org.springframework.cache.Cache;
import org.springframework.data.redis.cache.RedisCache;
import org.springframework.data.redis.cache.RedisCacheConfiguration;
import org.springframework.data.redis.cache.RedisCacheManager;

/**
 * The {@code RedisCacheManager} of the Spring Boot starter. Unlike a plain one over a {@link
 * SlotgateCacheWriter}, it also gives leases and fail-open to {@code sync = true} methods that are
 * asynchronous.
 */
public final class SlotgateRedisCacheManager extends RedisCacheManager {
  private final SlotgateCacheWriter writer;
  private final List<Consumer<Cache>> listeners = new CopyOnWriteArrayList<>();

  /** Makes a manager with the settings of a builder. The builder's own writer is not used. */
  public SlotgateRedisCacheManager(SlotgateCacheWriter writer, RedisCacheManagerBuilder settings) {
    this(writer, settings, settings.build());
  }

  /** The builder has no getters for some settings, so they are read from what it builds. */
  private SlotgateRedisCacheManager(
      SlotgateCacheWriter writer, RedisCacheManagerBuilder settings, RedisCacheManager built) {
    super(writer, settings.cacheDefaults(), built.isAllowRuntimeCacheCreation(),
        settings.getConfiguredCaches().stream().collect(
            toMap(name -> name, name -> settings.getCacheConfigurationFor(name).orElseThrow())));
    this.writer = writer;
    setTransactionAware(built.isTransactionAware());
  }

  /** Tells listener of each cache that is made from now on, as for binding its metrics. */
  public void onNewCache(Consumer<Cache> listener) {
    listeners.add(listener);
  }

  @Override
  protected RedisCache createRedisCache(String name, RedisCacheConfiguration settings) {
    RedisCache cache = new SlotgateRedisCache(
        name, writer, requireNonNullElse(settings, getDefaultCacheConfiguration()));
    listeners.forEach(listener -> listener.accept(cache));
    return cache;
  }
}
