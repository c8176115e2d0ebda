package io.slotgate.boot;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.slotgate.testing.SlotgateServer;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.locks.LockSupport;
import java.util.function.BooleanSupplier;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.EnableAutoConfiguration;
import org.springframework.cache.Cache;
import org.springframework.cache.CacheManager;
import org.springframework.cache.annotation.EnableCaching;
import org.springframework.context.ApplicationContextInitializer;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.context.support.GenericApplicationContext;

/** A running Boot application with caches. Properties are written as {@code NAME=VALUE}. */
record Pod(ConfigurableApplicationContext context) implements AutoCloseable {
  static final ApplicationContextInitializer<GenericApplicationContext> NO_BEANS = context -> {};

  /** It stands for an application that no longer has a Redis client. */
  static final String NO_REDIS = "spring.autoconfigure.exclude="
      + "org.springframework.boot.autoconfigure.data.redis.RedisAutoConfiguration,"
      + "org.springframework.boot.data.redis.autoconfigure.DataRedisAutoConfiguration";

  @EnableAutoConfiguration
  @EnableCaching
  static class Application {}

  /** Starts one that uses Boot's own Redis cache, on the cluster of the shared server. */
  static Pod onRedis(
      ApplicationContextInitializer<GenericApplicationContext> beans, String... properties) {
    String nodes = "spring.data.redis.cluster.nodes=" + SlotgateServer.shared().seeds();
    return start(beans, List.of(nodes), properties);
  }

  static Pod onSlotgate(
      ApplicationContextInitializer<GenericApplicationContext> beans, String... properties) {
    String target = "slotgate.target=" + SlotgateServer.shared().target();
    return start(beans, List.of(NO_REDIS, target), properties);
  }

  static Pod start(String... properties) {
    return start(NO_BEANS, List.of(NO_REDIS), properties);
  }

  private static Pod start(ApplicationContextInitializer<GenericApplicationContext> beans,
      List<String> own, String[] properties) {
    List<String> all = new ArrayList<>(own);
    all.addAll(List.of(properties));
    SpringApplication application = new SpringApplication(Application.class);
    application.addInitializers(beans);
    return new Pod(application.run(all.stream().map(p -> "--" + p).toArray(String[]::new)));
  }

  /** From version 4, the writes of Spring Data Redis return before Redis has them. */
  static void await(String what, BooleanSupplier condition) {
    long deadline = System.nanoTime() + SlotgateServer.TIMEOUT.toNanos();
    while (!condition.getAsBoolean()) {
      assertTrue(System.nanoTime() < deadline, "timed out waiting until " + what);
      LockSupport.parkNanos(MILLISECONDS.toNanos(1));
    }
  }

  Cache cache(String name) {
    return bean(CacheManager.class).getCache(name);
  }

  <T> T bean(Class<T> type) {
    return context.getBean(type);
  }

  /** Returns a bean of a type that has another package in Boot 4. */
  Object bean(String name) {
    return context.getBean(name);
  }

  @Override
  public void close() {
    context.close();
  }
}
