package io.slotgate.boot;

import io.micrometer.core.instrument.Tag;
import io.slotgate.Client;
import io.slotgate.SlotgateException;
import io.slotgate.spring.SlotgateRedisCacheManager;
import org.springframework.beans.factory.InitializingBean;
import org.springframework.beans.factory.ObjectProvider;
import org.springframework.boot.actuate.autoconfigure.health.ConditionalOnEnabledHealthIndicator;
import org.springframework.boot.actuate.health.Health;
import org.springframework.boot.actuate.health.HealthIndicator;
import org.springframework.boot.actuate.metrics.cache.CacheMetricsRegistrar;
import org.springframework.boot.autoconfigure.cache.CacheManagerCustomizer;
import org.springframework.boot.autoconfigure.cache.CacheManagerCustomizers;
import org.springframework.boot.autoconfigure.cache.RedisCacheManagerBuilderCustomizer;
import org.springframework.boot.autoconfigure.condition.ConditionalOnClass;
import org.springframework.boot.autoconfigure.condition.ConditionalOnMissingBean;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.context.annotation.Lazy;

/** The beans that need the packages of Boot 3. {@link Boot4Configuration} has the same. */
final class Boot3Configuration {
  private Boot3Configuration() {}

  @Configuration(proxyBeanMethods = false)
  @ConditionalOnClass(CacheManagerCustomizers.class)
  static class Caches {
    @Bean
    Customizers slotgateCustomizers(ObjectProvider<RedisCacheManagerBuilderCustomizer> ofBuilder,
        ObjectProvider<CacheManagerCustomizer<?>> ofManager) {
      return new Customizers(
          builder -> ofBuilder.orderedStream().forEach(each -> each.customize(builder)),
          new CacheManagerCustomizers(ofManager.orderedStream().toList())::customize);
    }
  }

  /** Boot itself binds only the caches that exist at start-up. */
  @Configuration(proxyBeanMethods = false)
  @ConditionalOnClass({CacheMetricsRegistrar.class, Tag.class})
  static class Metrics {
    @Bean
    @Lazy(false)
    InitializingBean slotgateMetricsOfNewCaches(ObjectProvider<CacheMetricsRegistrar> registrars,
        ObjectProvider<SlotgateRedisCacheManager> managers) {
      Tag tag = Tag.of("cache.manager", SlotgateCacheAutoConfiguration.MANAGER);
      return () -> registrars.ifAvailable(registrar -> managers.ifUnique(
          manager -> manager.onNewCache(cache -> registrar.bindCacheToRegistry(cache, tag))));
    }
  }

  @Configuration(proxyBeanMethods = false)
  @ConditionalOnClass({HealthIndicator.class, ConditionalOnEnabledHealthIndicator.class})
  static class HealthCheck {
    @Bean
    @ConditionalOnEnabledHealthIndicator("slotgate")
    @ConditionalOnMissingBean(name = "slotgateHealthIndicator")
    HealthIndicator slotgateHealthIndicator(Client client, SlotgateProperties properties) {
      return () -> {
        try {
          client.awaitReady(properties.timeout());
          return Health.up().build();
        } catch (SlotgateException e) {
          return Health.down(e).build();
        }
      };
    }
  }
}
