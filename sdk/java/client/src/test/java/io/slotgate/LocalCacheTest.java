package io.slotgate;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.slotgate.spring.SlotgateCacheManager;
import io.slotgate.testing.SlotgateServer;
import java.util.List;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.springframework.cache.Cache;

/** What is particular to Java. test/conformance has the rules of the local cache. */
class LocalCacheTest {
  @AutoClose private final Client cache =
      SlotgateServer.shared().clientBuilder().localCache(1 << 20).build();

  @Test
  void aHitIsACopy() {
    cache.set("local:copy", new byte[] {1});
    awaitHit(() -> cache.get("local:copy")[0] = 2);
    awaitHit(() -> cache.mget(List.of("local:copy")).get(0)[0] = 2);
    awaitHit(() -> cache.fetch("local:copy", () -> null)[0] = 2);
    assertArrayEquals(new byte[] {1}, cache.get("local:copy"));
  }

  @Test
  void viewsShareEntriesByTheBytesOfTheirKeys() {
    Client binary = cache.withBinaryKeys();
    cache.set("local:\u00e9", "old");
    awaitHit(() -> assertEquals("old", cache.getString("local:\u00e9")));
    assertNull(binary.get("local:\u00e9"));

    binary.set("local:\u00c3\u00a9", "new");
    assertEquals("new", cache.getString("local:\u00e9"));
  }

  @Test
  void theAsyncClientHitsAndSeesItsOwnWrites() {
    AsyncClient async = cache.async();
    List<String> keys = List.of("local:async");
    async.set("local:async", "old").join();
    awaitHit(() -> assertEquals(3, async.mget(keys).join().get(0).length));
    awaitHit(() -> assertEquals("old", async.getString("local:async").join()));
    awaitHit(() -> async.fetch("local:async", () -> completedFuture(null)).join());

    async.set("local:async", "new").join();
    assertEquals("new", async.getString("local:async").join());
  }

  @Test
  void anInterruptedThreadAndAClosedClientGetNoHit() {
    cache.set("local:ended", "v");
    awaitHit(() -> cache.get("local:ended"));

    Thread.currentThread().interrupt();
    assertThrows(SlotgateException.class, () -> cache.get("local:ended"));
    assertTrue(Thread.interrupted());
    cache.close();
    assertThrows(SlotgateException.class, () -> cache.get("local:ended"));
  }

  @Test
  void springReadsLocallyExceptToDecideAPutIfAbsent() {
    Cache spring = new SlotgateCacheManager(cache).getCache("local");
    awaitHit(() -> assertEquals("first", spring.get("k", () -> "first")));
    awaitHit(() -> assertEquals("first", spring.get("k", String.class)));

    LocalCacheStats before = cache.localCacheStats();
    assertEquals("first", spring.putIfAbsent("k", "second").get());
    assertEquals(before.hits(), cache.localCacheStats().hits());
    assertEquals(before.misses(), cache.localCacheStats().misses());
  }

  private void awaitHit(Runnable read) {
    long hits = cache.localCacheStats().hits();
    while (cache.localCacheStats().hits() == hits) {
      read.run();
    }
  }
}
