package io.slotgate.boot;

import io.slotgate.Client;
import io.slotgate.boot.SlotgateProperties.Values;
import io.slotgate.spring.SlotgateCacheWriter;
import io.slotgate.spring.SlotgateRedisCacheManager;
import java.util.function.UnaryOperator;
import org.springframework.beans.factory.ObjectProvider;
import org.springframework.boot.autoconfigure.AutoConfiguration;
import org.springframework.boot.autoconfigure.condition.ConditionalOnBean;
import org.springframework.boot.autoconfigure.condition.ConditionalOnMissingBean;
import org.springframework.boot.autoconfigure.condition.ConditionalOnProperty;
import org.springframework.boot.autoconfigure.condition.ConditionalOnSingleCandidate;
import org.springframework.cache.CacheManager;
import org.springframework.cache.interceptor.CacheAspectSupport;
import org.springframework.context.ApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Import;
import org.springframework.core.env.Environment;
import org.springframework.data.redis.cache.CacheStatisticsCollector;
import org.springframework.data.redis.cache.RedisCacheConfiguration;
import org.springframework.data.redis.cache.RedisCacheManager;
import org.springframework.data.redis.cache.RedisCacheManager.RedisCacheManagerBuilder;
import org.springframework.data.redis.connection.RedisConnectionFactory;
import org.springframework.data.redis.serializer.RedisSerializationContext.SerializationPair;
import org.springframework.data.redis.serializer.RedisSerializer;

/**
 * Makes the cache manager that Boot would make for Redis, from the same properties and beans, and
 * gives it a {@link Client} in place of a Redis connection.
 */
@AutoConfiguration(
    after = SlotgateAutoConfiguration.class,
    afterName = {
      "org.springframework.boot.autoconfigure.data.redis.RedisAutoConfiguration",
      "org.springframework.boot.data.redis.autoconfigure.DataRedisAutoConfiguration"
    },
    beforeName = {
      "org.springframework.boot.autoconfigure.cache.CacheAutoConfiguration",
      "org.springframework.boot.cache.autoconfigure.CacheAutoConfiguration"
    })
@Import({Boot3Configuration.Caches.class, Boot4Configuration.Caches.class})
public final class SlotgateCacheAutoConfiguration {
  /** Boot's configuration of JPA depends on a bean of this name. */
  static final String MANAGER = "cacheManager";

  /** The client may be the application's own, with leases, which a Redis client cannot read. */
  @Bean
  @ConditionalOnSingleCandidate(Client.class)
  @ConditionalOnMissingBean
  SlotgateCacheWriter slotgateCacheWriter(
      Client client, SlotgateProperties properties, Environment environment) {
    SlotgateCacheWriter writer =
        new SlotgateCacheWriter(properties.leases() ? client : client.withoutLeases());
    return SpringCacheProperties.of(environment).redis().enableStatistics()
        ? writer.withStatisticsCollector(CacheStatisticsCollector.create())
        : writer;
  }

  @Bean(MANAGER)
  @ConditionalOnBean({SlotgateCacheWriter.class, CacheAspectSupport.class})
  @ConditionalOnMissingBean(value = CacheManager.class, name = "cacheResolver")
  @ConditionalOnProperty(name = "spring.cache.type", havingValue = "redis", matchIfMissing = true)
  SlotgateRedisCacheManager slotgateCacheManager(SlotgateCacheWriter writer,
      SlotgateProperties properties, ApplicationContext context,
      ObjectProvider<RedisCacheConfiguration> defaults, ObjectProvider<Customizers> available) {
    SpringCacheProperties spring = SpringCacheProperties.of(context.getEnvironment());
    RedisCacheManagerBuilder builder = RedisCacheManager.builder(writer)
        .cacheDefaults(
            defaults.getIfAvailable(() -> spring.redis().toConfiguration(context.getClassLoader())))
        .initialCacheNames(spring.cacheNames());
    Customizers customizers = available.getIfAvailable(() -> Customizers.NONE);
    customizers.ofBuilder().accept(builder);
    apply(properties.cache(), builder);
    SlotgateRedisCacheManager manager = new SlotgateRedisCacheManager(writer, builder);
    customizers.ofManager().accept(manager);
    return manager;
  }

  /** Boot would otherwise give each process a cache of its own, which no other could evict. */
  @Bean
  @ConditionalOnBean(CacheAspectSupport.class)
  @ConditionalOnMissingBean(
      value = {Client.class, CacheManager.class, RedisConnectionFactory.class},
      name = "cacheResolver")
  @ConditionalOnProperty(name = "spring.cache.type", havingValue = "redis", matchIfMissing = true)
  CacheManager missingSlotgateTarget() {
    throw new IllegalStateException(
        "set slotgate.target, or choose another cache with spring.cache.type");
  }

  private static void apply(SlotgateProperties.Cache cache, RedisCacheManagerBuilder builder) {
    if (cache.values() == Values.JSON) {
      SerializationPair<Object> json = SerializationPair.fromSerializer(json());
      builder.cacheDefaults(builder.cacheDefaults().serializeValuesWith(json));
      for (String name : builder.getConfiguredCaches().stream().toList()) {
        change(builder, name, settings -> settings.serializeValuesWith(json));
      }
    }
    cache.timeToLive().forEach((name, ttl) -> change(builder, name, s -> s.entryTtl(ttl)));
  }

  private static void change(
      RedisCacheManagerBuilder builder, String name, UnaryOperator<RedisCacheConfiguration> how) {
    var settings = builder.getCacheConfigurationFor(name).orElse(builder.cacheDefaults());
    builder.withCacheConfiguration(name, how.apply(settings));
  }

  private static RedisSerializer<Object> json() {
    try {
      return RedisSerializer.json();
    } catch (NoClassDefFoundError e) {
      throw new IllegalStateException(
          "slotgate.cache.values=json needs Jackson: add spring-boot-starter-json", e);
    }
  }
}
