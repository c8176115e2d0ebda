package io.slotgate.boot;

import static io.slotgate.boot.Pod.NO_BEANS;
import static io.slotgate.boot.Pod.await;
import static java.util.concurrent.CompletableFuture.completedFuture;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertInstanceOf;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.micrometer.core.instrument.MeterRegistry;
import io.slotgate.Client;
import io.slotgate.SlotgateException;
import io.slotgate.testing.SlotgateExtension;
import java.io.IOException;
import java.lang.reflect.Proxy;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;
import org.springframework.boot.SpringBootVersion;
import org.springframework.cache.Cache;
import org.springframework.cache.CacheManager;
import org.springframework.cache.support.NoOpCacheManager;
import org.springframework.cache.transaction.TransactionAwareCacheDecorator;
import org.springframework.core.NestedExceptionUtils;
import org.springframework.data.redis.cache.RedisCacheManager.RedisCacheManagerBuilder;
import org.springframework.expression.spel.standard.SpelExpressionParser;
import org.springframework.util.ClassUtils;

/** What the starter adds to the Redis cache. */
@ExtendWith(SlotgateExtension.class)
class StarterTest {
  @Test
  void customizersApplyAndEachCacheCanHaveItsOwnTtl(Client client) {
    Object customizer = builderCustomizer(builder -> builder.transactionAware()
        .cacheDefaults(builder.cacheDefaults().prefixCacheNameWith("custom:")));
    try (Pod pod = Pod.onSlotgate(c -> c.getBeanFactory().registerSingleton("custom", customizer),
        "spring.cache.redis.time-to-live=10m", "slotgate.cache.time-to-live.userNames=2h",
        "slotgate.cache.time-to-live.forever=0", "slotgate.cache.time-to-live.[user:x]=3h")) {
      assertInstanceOf(TransactionAwareCacheDecorator.class, pod.cache("other"));
      List.of("other", "userNames", "forever", "user:x").forEach(n -> pod.cache(n).put(1, "v"));
      assertAbout(Duration.ofHours(3), client.getWithTtl("custom:user:x::1").ttl());
      assertAbout(Duration.ofMinutes(10), client.getWithTtl("custom:other::1").ttl());
      assertAbout(Duration.ofHours(2), client.getWithTtl("custom:userNames::1").ttl());
      assertEquals(Optional.empty(), client.getWithTtl("custom:forever::1").ttl());
    }
  }

  @Test
  void aPropertyTurnsLeasesOn(Client client) {
    try (Pod pod = Pod.onSlotgate(NO_BEANS, "slotgate.leases=true")) {
      Cache cache = pod.cache("leased");
      assertEquals("hash", cache.get(1, () -> client.command("TYPE", "leased::1").asString()));
      assertEquals("hash", cache
          .retrieve(2, () -> completedFuture(client.command("TYPE", "leased::2").asString()))
          .join());
    }
  }

  @Test
  void anApplicationsOwnClientDoesNotTurnLeasesOn(Client client) {
    try (Pod pod = Pod.onSlotgate(c -> c.getBeanFactory().registerSingleton("own", client))) {
      Cache cache = pod.cache("own");
      assertEquals("none", cache.get(1, () -> client.command("TYPE", "own::1").asString()));
    }
  }

  @Test
  void actuatorShowsHealthAndTheMetricsOfEveryCache() {
    try (Pod pod =
        Pod.onSlotgate(NO_BEANS, "spring.cache.cache-names=early", "slotgate.local-cache=1MB")) {
      assertEquals("UP", health(pod));
      MeterRegistry meters = pod.bean(MeterRegistry.class);
      for (String name : List.of("early", "late")) {
        Cache cache = pod.cache(name);
        cache.get(1, () -> "v");
        cache.get(1);
        cache.retrieve(1).join();
        cache.evict(1);
        String[] tags = {"cache", name, "name", name, "cache.manager", "cacheManager"};
        assertEquals(List.of(2.0, 1.0, 1.0, 1.0), List.of(
            meters.get("cache.gets").tags(tags).tag("result", "hit").functionCounter().count(),
            meters.get("cache.gets").tags(tags).tag("result", "miss").functionCounter().count(),
            meters.get("cache.puts").tags(tags).functionCounter().count(),
            meters.get("cache.removals").tags(tags).functionCounter().count()));
      }
      var localHits = meters.get("slotgate.local.gets").tag("result", "hit").functionCounter();
      await("the local cache has a hit",
          () -> pod.cache("late").get(2, () -> "v") != null && localHits.count() > 0);
    }
  }

  @Test
  void anOutageFailsTheStartUnlessTheApplicationFailsOpen(@TempDir Path empty) {
    String target = "slotgate.target=unix://" + empty.resolve("none");
    String brief = "slotgate.startup-timeout=100ms";
    Exception error = assertThrows(Exception.class, () -> Pod.start(target, brief));
    assertTrue(String.valueOf(error).contains("slotgateClient"), error::toString);

    try (Pod pod = Pod.start(target, brief, "slotgate.timeout=100ms", "slotgate.fail-open=2")) {
      Cache cache = pod.cache("outage");
      assertEquals("DOWN", health(pod));
      assertEquals("v", cache.get(1, () -> "v"));
      assertEquals("v", cache.retrieve(1, () -> completedFuture("v")).join());
      assertThrows(SlotgateException.class, () -> cache.evict(1));
      var loads = pod.bean(MeterRegistry.class).get("slotgate.fail.open.loads").functionCounter();
      assertEquals(2, loads.count());
    }
  }

  @Test
  void withoutATargetAnotherCacheMustBeChosen() {
    Throwable error = NestedExceptionUtils.getRootCause(assertThrows(Exception.class, Pod::start));
    assertTrue(error.getMessage().contains("set slotgate.target"), error::toString);
    try (Pod pod = Pod.onSlotgate(NO_BEANS, "spring.cache.type=none")) {
      assertInstanceOf(NoOpCacheManager.class, pod.bean(CacheManager.class));
    }
  }

  @Test
  void idesGetADescriptionOfEachProperty() throws IOException {
    String metadata =
        Files.readString(Path.of("target/classes/META-INF/spring-configuration-metadata.json"));
    for (String name : List.of("target", "token-file", "tls.ca-file", "cache.time-to-live",
        "cache.values", "local-cache", "leases", "fail-open")) {
      String described = "(?s).*\"slotgate\\." + name + "\",[^}]*\"description\".*";
      assertTrue(metadata.matches(described), name);
    }
  }

  private static void assertAbout(Duration expected, Optional<Duration> ttl) {
    assertEquals(expected.toSeconds(), ttl.orElseThrow().toSeconds(), 90);
  }

  /** It names no type, because Boot 3 and 4 have them in different packages. */
  private static String health(Pod pod) {
    return new SpelExpressionParser().parseExpression("health().status.code")
        .getValue(pod.bean("slotgateHealthIndicator"), String.class);
  }

  private static Object builderCustomizer(Consumer<RedisCacheManagerBuilder> customize) {
    boolean boot3 = SpringBootVersion.getVersion().startsWith("3.");
    String name = "org.springframework.boot.%s.RedisCacheManagerBuilderCustomizer"
        .formatted(boot3 ? "autoconfigure.cache" : "cache.autoconfigure");
    Class<?>[] types = {ClassUtils.resolveClassName(name, null)};
    return Proxy.newProxyInstance(types[0].getClassLoader(), types, (proxy, method, args) -> {
      if (!method.getName().equals("customize")) {
        return method.invoke(customize, args);
      }
      customize.accept((RedisCacheManagerBuilder) args[0]);
      return null;
    });
  }
}
