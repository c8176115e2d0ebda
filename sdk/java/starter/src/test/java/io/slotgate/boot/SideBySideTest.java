package io.slotgate.boot;

import static io.slotgate.boot.Pod.NO_BEANS;
import static io.slotgate.boot.Pod.await;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.concurrent.CompletableFuture.completedFuture;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertInstanceOf;
import static org.junit.jupiter.api.Assertions.assertNotNull;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.slotgate.Client;
import io.slotgate.spring.SlotgateCacheManager;
import io.slotgate.spring.SlotgateRedisCacheManager;
import java.io.Serializable;
import java.math.BigDecimal;
import java.time.DayOfWeek;
import java.time.Duration;
import java.time.Instant;
import java.time.LocalDate;
import java.time.LocalDateTime;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Date;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.UUID;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.springframework.cache.Cache;
import org.springframework.cache.CacheManager;
import org.springframework.cache.interceptor.SimpleKey;
import org.springframework.cache.support.NullValue;
import org.springframework.context.i18n.LocaleContextHolder;
import org.springframework.data.redis.cache.RedisCache;
import org.springframework.data.redis.cache.RedisCacheConfiguration;
import org.springframework.data.redis.cache.RedisCacheManager;
import org.springframework.data.redis.connection.RedisConnectionFactory;
import org.springframework.data.redis.serializer.RedisSerializationContext.SerializationPair;
import org.springframework.data.redis.serializer.RedisSerializer;

/** Runs Boot's Redis cache, with Lettuce, and its replacement on one cluster. */
class SideBySideTest {
  record Book(String title, int pages) implements Serializable {}

  private static final List<Object> KEYS = List.of(
      "text", "", "é😀 *?[{a}]\\", 7, 7.5, new BigDecimal("1E+3"), true, 'c', new UUID(1, 2),
      SimpleKey.EMPTY, new SimpleKey("eu", 7), new SimpleKey((Object) null),
      new SimpleKey((Object) new int[] {1, 2}), new int[] {1, 2}, new byte[] {1}, List.of(),
      List.of(1, 2), Set.of("a"), List.of(new Book("a", 1), new Book("b", 2)), new Book("a", 1),
      new TreeMap<>(Map.of("a", 1, "b", 2)), DayOfWeek.MONDAY, List.of(DayOfWeek.MONDAY),
      LocalDate.of(2026, 3, 4), LocalDateTime.of(2026, 3, 4, 5, 6, 7), Instant.EPOCH, new Date(0),
      Duration.ofSeconds(1), Optional.of("a"), Locale.GERMANY);

  private static final List<Object> VALUES = Arrays.asList(
      null, "", "é😀", 7, 7.5, true, new Book("a", 1), new ArrayList<>(List.of(new Book("b", 2))),
      new HashMap<>(Map.of("a", 1)), "x".repeat(100_000));

  private static final RedisSerializer<Object> JSON = RedisSerializer.json();
  private static final RedisCacheConfiguration IN_JSON = RedisCacheConfiguration
      .defaultCacheConfig().serializeValuesWith(SerializationPair.fromSerializer(JSON));

  @AutoClose private static final Pod OLD = Pod.onRedis(NO_BEANS);
  @AutoClose private static final Pod NEW = Pod.onSlotgate(NO_BEANS);
  private static final Client CLIENT = NEW.bean(Client.class);

  @Test
  void onlyTheTargetSwitchesTheManager() {
    assertSame(RedisCacheManager.class, OLD.bean(CacheManager.class).getClass());
    assertInstanceOf(SlotgateRedisCacheManager.class, NEW.bean(CacheManager.class));
  }

  @Test
  void everyKindOfKeyIsShared() {
    Cache plain = SlotgateCacheManager.builder(CLIENT).redisKeys(true).build().getCache("keys");
    for (Cache ours : List.of(NEW.cache("keys"), plain)) {
      KEYS.forEach(key -> assertShared(OLD.cache("keys"), ours, key, "v"));
      LocaleContextHolder.setLocale(Locale.GERMANY);
      assertShared(OLD.cache("keys"), ours, LocalDate.of(2026, 3, 4), "v");
      LocaleContextHolder.resetLocaleContext();
    }
  }

  @Test
  void everyKindOfValueIsShared() {
    VALUES.forEach(value -> assertShared(OLD.cache("java"), NEW.cache("java"), 1, value));
    assertShared(OLD.cache("java"), NEW.cache("java"), 1, LocalDate.of(2026, 3, 4));
  }

  @Test
  void jsonValuesAreShared() {
    Cache old = onRedis(IN_JSON, "json");
    Cache plain = SlotgateCacheManager.builder(CLIENT)
        .serialization(
            (value, out) -> out.write(JSON.serialize(value)),
            in -> JSON.deserialize(in.readAllBytes()))
        .build()
        .getCache("json");
    try (Pod pod = Pod.onSlotgate(NO_BEANS, "slotgate.cache.values=json")) {
      for (Cache ours : List.of(pod.cache("json"), plain)) {
        VALUES.forEach(value -> assertShared(old, ours, 1, value));
      }
    }
    CLIENT.set("json::marker", JSON.serialize(NullValue.INSTANCE));
    assertNull(plain.get("marker").get());
  }

  @Test
  void springsPropertiesMeanTheSame() {
    String[] properties = {"spring.cache.type=redis", "spring.cache.redis.key-prefix=shop:",
      "spring.cache.redis.time-to-live=600000", "spring.cache.redis.cache-null-values=false"};
    try (Pod old = Pod.onRedis(NO_BEANS, properties);
        Pod pod = Pod.onSlotgate(NO_BEANS, properties)) {
      assertShared(old.cache("a"), pod.cache("a"), 1, "v");
      for (Cache cache : List.of(old.cache("a"), pod.cache("a"))) {
        assertThrows(IllegalArgumentException.class, () -> cache.put(2, null));
        CLIENT.delete("shop:a::2");
        cache.putIfAbsent(2, "v");
        long minutes = CLIENT.getWithTtl("shop:a::2").ttl().orElseThrow().toMinutes();
        assertTrue(minutes >= 8 && minutes <= 10, minutes + " minutes");
      }
    }
  }

  @Test
  void withoutAPrefixKeysAreSharedButTheClusterIsNeverCleared() {
    Cache old = onRedis(RedisCacheConfiguration.defaultCacheConfig().disableKeyPrefix(), "bare");
    try (Pod pod = Pod.onSlotgate(NO_BEANS, "spring.cache.redis.use-key-prefix=false")) {
      assertShared(old, pod.cache("bare"), "bare key", "v");
      assertThrows(IllegalStateException.class, pod.cache("bare")::clear);
    }
  }

  @Test
  void theApplicationsRedisCacheConfigurationApplies() {
    RedisCacheConfiguration own = IN_JSON.computePrefixWith(name -> name + "/")
        .entryTtl(Duration.ofHours(1))
        .enableTimeToIdle();
    try (Pod pod = Pod.onSlotgate(c -> c.registerBean(RedisCacheConfiguration.class, () -> own))) {
      Cache cache = pod.cache("own");
      assertShared(onRedis(own, "own"), cache, 1, new Book("a", 1));

      CLIENT.set("own/idle", "\"v\"".getBytes(UTF_8));
      assertEquals("v", cache.get("idle", String.class));
      await("a read has set the TTL", () -> CLIENT.getWithTtl("own/idle").ttl().isPresent());
      cache.clear();
      assertNull(CLIENT.get("own/idle"));
    }
  }

  @Test
  void anOldPodCanReadAKeyWhileANewOneLoadsIt() {
    Cache old = OLD.cache("loads");
    assertEquals("v", NEW.cache("loads").get(1, () -> old.get(1) == null ? "v" : "unexpected"));
    assertEquals("v", NEW.cache("loads")
        .retrieve(2, () -> completedFuture(old.get(2) == null ? "v" : "unexpected")).join());
    assertEquals(List.of("v", "v"), List.of(old.get(1).get(), old.get(2).get()));
  }

  @Test
  void eachClearsWhatTheOtherWroteAndNoOtherCache() {
    NEW.cache("clear2").put(1, "v");
    for (List<Pod> pods : List.of(List.of(OLD, NEW), List.of(NEW, OLD))) {
      Cache written = pods.get(0).cache("clear");
      KEYS.forEach(key -> written.putIfAbsent(key, "v"));
      pods.get(1).cache("clear").clear();
      await("all are cleared", () -> KEYS.stream().allMatch(key -> written.get(key) == null));
    }
    NEW.cache("clear[2]").put(1, "v");
    NEW.cache("clear[2]").clear();
    assertNull(OLD.cache("clear[2]").get(1));
    assertNotNull(OLD.cache("clear2").get(1));
  }

  @Test
  void aPatternClearsTheSameKeys() {
    List<String> keys = List.of("a", "a1", "b1", "c1", "a*", "é1", "a\nb", "-1", "]1");
    for (String pattern :
        List.of("a", "a*", "*1", "??", "[ab]1", "[^a]1", "[c-b]?", "a\\*", "[\\]]*", "é?", "a?b")) {
      keys.forEach(key -> NEW.cache("theirs").put(key, "v"));
      keys.forEach(key -> NEW.cache("ours").put(key, "v"));
      ((RedisCache) OLD.cache("theirs")).clear(pattern);
      ((RedisCache) NEW.cache("ours")).clear(pattern);
      List<String> left = keys.stream().filter(key -> NEW.cache("ours").get(key) != null).toList();
      assertTrue(left.size() < keys.size(), pattern);
      await(pattern + " leaves " + left, () -> left.equals(
          keys.stream().filter(key -> NEW.cache("theirs").get(key) != null).toList()));
    }
  }

  private static Cache onRedis(RedisCacheConfiguration settings, String name) {
    RedisConnectionFactory lettuce = OLD.bean(RedisConnectionFactory.class);
    return RedisCacheManager.builder(lettuce).cacheDefaults(settings).build().getCache(name);
  }

  /** Checks that each cache reads, overwrites and evicts what the other wrote. */
  private static void assertShared(Cache one, Cache other, Object key, Object value) {
    for (List<Cache> caches : List.of(List.of(one, other), List.of(other, one))) {
      Cache writer = caches.get(0);
      Cache reader = caches.get(1);
      writer.put(key, value);
      await(key + " is written", () -> reader.get(key) != null);
      assertEquals(value, reader.get(key).get());
      assertEquals(value, ((Cache.ValueWrapper) reader.retrieve(key).join()).get());
      assertEquals(value, reader.<Object>get(key, () -> "loaded"));
      assertEquals(value, reader.<Object>retrieve(key, () -> completedFuture("loaded")).join());
      assertEquals(value, reader.putIfAbsent(key, "absent").get());

      reader.put(key, "new");
      await(key + " is overwritten", () -> Objects.equals("new", writer.get(key).get()));
      writer.evict(key);
      await(key + " is evicted", () -> reader.get(key) == null);
    }
  }
}
