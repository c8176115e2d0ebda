package io.slotgate.spring;

import static java.util.Objects.requireNonNull;

import io.slotgate.Client;
import java.time.Duration;
import java.util.Collection;
import java.util.HashMap;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Function;
import org.springframework.beans.factory.DisposableBean;
import org.springframework.cache.Cache;
import org.springframework.cache.CacheManager;
import org.springframework.core.serializer.DefaultDeserializer;
import org.springframework.core.serializer.DefaultSerializer;
import org.springframework.core.serializer.Deserializer;
import org.springframework.core.serializer.Serializer;
import org.springframework.util.ClassUtils;

/**
 * Keeps Spring's caches in slotgate, each entry under the key {@code PREFIX NAME::KEY}. Caches are
 * made on first use. With {@code @Cacheable(sync = true)}, one caller across all processes computes
 * a missing value. The manager does not close its client.
 */
public final class SlotgateCacheManager implements CacheManager, DisposableBean {
  private final Client client;
  private final String keyPrefix;
  private final Duration defaultTtl;
  private final ValueCodec codec;
  private final boolean allowNullValues;
  private final boolean redisKeys;
  private final Map<String, SlotgateCache> caches = new ConcurrentHashMap<>();

  /** Makes a manager whose entries do not expire, with Java serialization and cached nulls. */
  public SlotgateCacheManager(Client client) {
    this(builder(client));
  }

  private SlotgateCacheManager(Builder builder) {
    client = builder.client;
    keyPrefix = builder.keyPrefix;
    defaultTtl = builder.defaultTtl;
    codec = builder.codec;
    allowNullValues = builder.allowNullValues;
    redisKeys = builder.redisKeys;
    builder.ttls.forEach((name, ttl) -> caches.put(name, newCache(name, ttl)));
  }

  /** Starts to configure a manager. */
  public static Builder builder(Client client) {
    return new Builder(client);
  }

  @Override
  public Cache getCache(String name) {
    return caches.computeIfAbsent(name, missing -> newCache(missing, defaultTtl));
  }

  @Override
  public Collection<String> getCacheNames() {
    return Set.copyOf(caches.keySet());
  }

  /** Waits for the writes that event loops began, so that closing the client loses none. */
  @Override
  public void destroy() {
    caches.values().forEach(cache -> cache.entries().awaitWrites());
  }

  private SlotgateCache newCache(String name, Duration ttl) {
    String prefix = keyPrefix + (redisKeys ? name + "::" : CacheKeys.prefix(name));
    Function<Object, String> keys =
        redisKeys ? SlotgateRedisCache.keyFormat(client) : CacheKeys::format;
    return new SlotgateCache(name, new Entries(client), prefix, keys, ttl, codec, allowNullValues);
  }

  /** Configures a {@link SlotgateCacheManager}. */
  public static final class Builder {
    private final Client client;
    private final Map<String, Duration> ttls = new HashMap<>();
    private String keyPrefix = "";
    private Duration defaultTtl = Duration.ZERO;
    private boolean allowNullValues = true;
    private boolean redisKeys;
    private ValueCodec codec =
        new ValueCodec(
            new DefaultSerializer(), new DefaultDeserializer(ClassUtils.getDefaultClassLoader()));

    private Builder(Client client) {
      this.client = requireNonNull(client, "client");
    }

    /** Puts prefix before every key, so that applications can share a cluster. */
    public Builder keyPrefix(String prefix) {
      keyPrefix = requireNonNull(prefix, "prefix");
      return this;
    }

    /**
     * Sets whether keys are those of {@code RedisCacheManager}, so that both can share a cache. It
     * needs {@code spring-data-redis}. By default, only keys that are strings or numbers agree.
     */
    public Builder redisKeys(boolean on) {
      redisKeys = on;
      return this;
    }

    /** Sets how long entries live. Zero or null means no expiry, which is the default. */
    public Builder ttl(Duration ttl) {
      defaultTtl = checked(ttl);
      return this;
    }

    /** Sets how long the entries of one cache live. Zero or null means no expiry. */
    public Builder ttl(String cacheName, Duration ttl) {
      ttls.put(requireNonNull(cacheName, "cacheName"), checked(ttl));
      return this;
    }

    /** Sets whether a null is cached, which is the default, or refused. */
    public Builder allowNullValues(boolean allow) {
      allowNullValues = allow;
      return this;
    }

    /** Replaces Java serialization, for example with JSON. Neither is given a null. */
    public Builder serialization(Serializer<Object> serializer, Deserializer<Object> deserializer) {
      codec =
          new ValueCodec(
              requireNonNull(serializer, "serializer"),
              requireNonNull(deserializer, "deserializer"));
      return this;
    }

    /** Returns the manager. Later changes to this builder do not affect it. */
    public SlotgateCacheManager build() {
      return new SlotgateCacheManager(this);
    }

    private static Duration checked(Duration ttl) {
      if (ttl != null && ttl.isNegative()) {
        throw new IllegalArgumentException("ttl: must not be negative; got " + ttl);
      }
      return ttl == null ? Duration.ZERO : ttl;
    }
  }
}
