package io.slotgate.spring;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertNotNull;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.slotgate.Client;
import io.slotgate.testing.SlotgateServer;
import java.io.IOException;
import java.time.Duration;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.springframework.cache.Cache;
import org.springframework.cache.CacheManager;
import org.springframework.cache.interceptor.SimpleKey;

/** Checks the contract that Spring documents for {@link Cache}. */
class SlotgateCacheTest {
  @AutoClose private static final Client CLIENT = SlotgateServer.shared().connect();
  private final CacheManager manager = new SlotgateCacheManager(CLIENT);

  @Test
  void aCachedNullIsNotAMiss() {
    Cache cache = manager.getCache("nulls");
    assertNull(cache.get("k"));
    assertNull(cache.retrieve("k").join());

    cache.put("k", null);
    assertNull(cache.get("k").get());
    assertNull(cache.get("k", String.class));
    assertNull(((Cache.ValueWrapper) cache.retrieve("k").join()).get());
  }

  @Test
  void nullsCanBeRefused() {
    Cache cache = SlotgateCacheManager.builder(CLIENT).allowNullValues(false).build().getCache("n");
    assertThrows(IllegalArgumentException.class, () -> cache.put("k", null));
    assertThrows(IllegalArgumentException.class, () -> cache.get("k", () -> null));
    assertNull(cache.get("k"));
  }

  @Test
  void aValueOfAnotherTypeIsAnError() {
    Cache cache = manager.getCache("types");
    cache.put("k", 1);
    assertEquals(1, cache.get("k", Number.class));
    assertThrows(IllegalStateException.class, () -> cache.get("k", String.class));
  }

  @Test
  void aLoadersExceptionIsWrapped() {
    IOException failure = new IOException();
    Callable<String> loader = () -> {
      throw failure;
    };
    Cache cache = manager.getCache("loader");
    assertSame(
        failure,
        assertThrows(Cache.ValueRetrievalException.class, () -> cache.get("k", loader)).getCause());
  }

  @Test
  void conditionalMethodsReportWhatWasThere() {
    Cache cache = manager.getCache("conditions");
    assertNull(cache.putIfAbsent("k", "first"));
    assertEquals("first", cache.putIfAbsent("k", "second").get());
    assertTrue(cache.evictIfPresent("k"));
    assertFalse(cache.evictIfPresent("k"));
    assertFalse(cache.invalidate());
  }

  @Test
  void clearReachesNoOtherCache() {
    List<String> names = List.of("a", "a:", "a::b", "a%3A", "ab", "a*", "");
    names.forEach(name -> manager.getCache(name).put(":k", name));
    CLIENT.set("a:plain", "v");

    for (String name : names) {
      assertEquals(name, manager.getCache(name).get(":k", String.class));
      assertTrue(manager.getCache(name).invalidate());
      assertNull(manager.getCache(name).get(":k"));
    }
    assertNotNull(CLIENT.get("a:plain"));
  }

  @Test
  void everyWriteUsesTheCachesTtl() {
    CacheManager expiring =
        SlotgateCacheManager.builder(CLIENT)
            .keyPrefix("shop:")
            .ttl(Duration.ofMinutes(5))
            .ttl("zero", Duration.ZERO)
            .ttl("none", null)
            .build();
    assertEquals(Set.of("zero", "none"), expiring.getCacheNames());

    Map.of("default", true, "zero", false, "none", false).forEach((name, expires) -> {
      Cache cache = expiring.getCache(name);
      cache.put(1, "v");
      cache.putIfAbsent(2, "v");
      cache.get(3, () -> "v");
      cache.retrieve(4, () -> CompletableFuture.completedFuture("v")).join();
      for (int key = 1; key <= 4; key++) {
        assertEquals(expires, CLIENT.getWithTtl("shop:" + name + "::" + key).ttl().isPresent());
      }
    });
  }

  @Test
  void serializationCanBeReplaced() {
    Cache cache =
        SlotgateCacheManager.builder(CLIENT)
            .serialization(
                (value, out) -> out.write(value.toString().getBytes(UTF_8)),
                in -> new String(in.readAllBytes(), UTF_8))
            .build()
            .getCache("plain");
    cache.put("empty", "");
    cache.put("null", null);

    assertEquals("", CLIENT.getString("plain::empty"));
    assertEquals("", cache.get("empty").get());
    assertNull(cache.get("null").get());
  }

  @Test
  void entriesOfTheFirstReleaseStillOpen() {
    HexFormat hex = HexFormat.of();
    CLIENT.set("old%3A::[\"eu\",7]", hex.parseHex("aced000574000176"));
    CLIENT.set("old%3A::[]", hex.parseHex("aced00057372002b"
        + hex.formatHex("org.springframework.cache.support.NullValue".getBytes(UTF_8))
        + "00000000000000010200007870"));

    Cache cache = manager.getCache("old:");
    assertEquals("v", cache.get(new SimpleKey("eu", 7)).get());
    assertNull(cache.get(SimpleKey.EMPTY).get());
  }

  @Test
  void keysAreTheSameInEveryProcess() {
    assertEquals("[]", CacheKeys.format(SimpleKey.EMPTY));
    assertEquals("[1,null,\"null\"]", CacheKeys.format(new SimpleKey(1, null, "null")));
    assertEquals("[1,2]", CacheKeys.format(new int[] {1, 2}));
    assertEquals("[\"a\",\"b\",\"c\"]", CacheKeys.format(Set.of("c", "a", "b")));
    assertThrows(IllegalArgumentException.class, () -> CacheKeys.format(List.of(new Object())));
  }
}
