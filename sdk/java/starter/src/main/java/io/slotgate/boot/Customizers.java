package io.slotgate.boot;

import java.util.function.Consumer;
import org.springframework.cache.CacheManager;
import org.springframework.data.redis.cache.RedisCacheManager.RedisCacheManagerBuilder;

/** The application's customizers of the Redis cache, whose types differ between Boot 3 and 4. */
record Customizers(Consumer<RedisCacheManagerBuilder> ofBuilder, Consumer<CacheManager> ofManager) {
  static final Customizers NONE = new Customizers(builder -> {}, manager -> {});
}
