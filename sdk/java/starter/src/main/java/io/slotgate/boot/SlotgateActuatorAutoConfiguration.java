package io.slotgate.boot;

import io.micrometer.core.instrument.binder.MeterBinder;
import io.slotgate.Client;
import org.springframework.boot.autoconfigure.AutoConfiguration;
import org.springframework.boot.autoconfigure.condition.ConditionalOnClass;
import org.springframework.boot.autoconfigure.condition.ConditionalOnSingleCandidate;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.context.annotation.Import;

/** Adds a health indicator and metrics, if the application has Actuator and Micrometer. */
@AutoConfiguration(
    after = SlotgateAutoConfiguration.class,
    afterName = {
      "org.springframework.boot.actuate.autoconfigure.metrics.cache.CacheMetricsAutoConfiguration",
      "org.springframework.boot.cache.autoconfigure.metrics.CacheMetricsAutoConfiguration"
    })
@ConditionalOnSingleCandidate(Client.class)
@Import({
  Boot3Configuration.HealthCheck.class, Boot3Configuration.Metrics.class,
  Boot4Configuration.HealthCheck.class, Boot4Configuration.Metrics.class
})
public final class SlotgateActuatorAutoConfiguration {
  @Configuration(proxyBeanMethods = false)
  @ConditionalOnClass(MeterBinder.class)
  static class Metrics {
    @Bean
    ClientMetrics slotgateClientMetrics(Client client) {
      return new ClientMetrics(client);
    }
  }
}
