package io.slotgate.boot;

import java.time.Duration;
import java.util.Set;
import org.springframework.boot.context.properties.bind.Binder;
import org.springframework.boot.context.properties.bind.DefaultValue;
import org.springframework.core.env.Environment;
import org.springframework.data.redis.cache.RedisCacheConfiguration;

/** The properties under {@code spring.cache}. Boot's own class has another package in Boot 4. */
record SpringCacheProperties(@DefaultValue Set<String> cacheNames, @DefaultValue Redis redis) {
  /** Unlike in Boot, statistics are on by default, because the metrics come from them. */
  record Redis(
      @DefaultValue("0") Duration timeToLive,
      @DefaultValue("") String keyPrefix,
      @DefaultValue("true") boolean useKeyPrefix,
      @DefaultValue("true") boolean cacheNullValues,
      @DefaultValue("true") boolean enableStatistics) {

    RedisCacheConfiguration toConfiguration(ClassLoader classLoader) {
      var settings = RedisCacheConfiguration.defaultCacheConfig(classLoader)
          .entryTtl(timeToLive)
          .prefixCacheNameWith(keyPrefix);
      settings = useKeyPrefix ? settings : settings.disableKeyPrefix();
      return cacheNullValues ? settings : settings.disableCachingNullValues();
    }
  }

  static SpringCacheProperties of(Environment environment) {
    return Binder.get(environment).bindOrCreate("spring.cache", SpringCacheProperties.class);
  }
}
