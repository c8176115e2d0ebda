package io.slotgate.boot;

import io.slotgate.Client;
import org.springframework.beans.factory.ObjectProvider;
import org.springframework.boot.autoconfigure.AutoConfiguration;
import org.springframework.boot.autoconfigure.condition.ConditionalOnMissingBean;
import org.springframework.boot.autoconfigure.condition.ConditionalOnProperty;
import org.springframework.boot.context.properties.EnableConfigurationProperties;
import org.springframework.boot.ssl.SslBundles;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Lazy;

/** Makes a {@link Client} if {@code slotgate.target} is set and the application has none. */
@AutoConfiguration
@EnableConfigurationProperties(SlotgateProperties.class)
public final class SlotgateAutoConfiguration {
  @Bean
  @Lazy(false)
  @ConditionalOnMissingBean
  @ConditionalOnProperty("slotgate.target")
  Client slotgateClient(SlotgateProperties properties, ObjectProvider<SslBundles> bundles) {
    return Clients.connect(properties, bundles::getObject);
  }
}
