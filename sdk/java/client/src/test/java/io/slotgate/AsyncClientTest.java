package io.slotgate;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static java.util.concurrent.CompletableFuture.failedFuture;
import static java.util.stream.Collectors.toMap;
import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertInstanceOf;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.slotgate.testing.SlotgateServer;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Supplier;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

class AsyncClientTest {
  private static final Duration MINUTE = Duration.ofMinutes(1);

  @AutoClose private static final Client CLIENT = SlotgateServer.shared().connect();
  private final AsyncClient cache =
      CLIENT.withLease(Duration.ofHours(1), SlotgateServer.TIMEOUT).async();

  @Test
  void concurrentWritesEachRunOnce() {
    List<CompletableFuture<Long>> calls =
        Stream.generate(() -> cache.increment("async:counter")).limit(5000).toList();

    assertArrayEquals(
        LongStream.rangeClosed(1, 5000).toArray(),
        calls.stream().mapToLong(CompletableFuture::join).sorted().toArray());
  }

  @Test
  void anArrayMayBeReusedAtOnce() {
    byte[] value = {1};
    CompletableFuture<Void> written = cache.set("async:reused", value);
    value[0] = 2;

    written.join();
    assertArrayEquals(new byte[] {1}, cache.get("async:reused").join());
  }

  @Test
  void aCallbackMayMakeABlockingCall() {
    CompletableFuture<String> read =
        cache.set("async:nested", "v").thenApply(done -> CLIENT.getString("async:nested"));
    assertEquals("v", read.join());
  }

  @Test
  void aFailedCallFailsItsFuture() {
    cache.set("async:word", "hello").join();
    assertEquals(Reason.WRONG_TYPE, reasonOf(cache.increment("async:word")));
  }

  @Test
  void scanAndDeletePrefixCoverEveryPage() {
    Map<String, byte[]> values =
        IntStream.range(0, 2500).boxed().collect(toMap(i -> "async:page:" + i, i -> new byte[1]));
    cache.mset(values).join();

    Set<String> listed = new HashSet<>();
    cache.scan("async:page:", listed::add).join();
    assertEquals(values.keySet(), listed);
    assertEquals(2500, cache.deletePrefix("async:page:").join());
  }

  @Test
  void oneOfManyCallersLoads() {
    AtomicInteger loads = new AtomicInteger();
    Supplier<CompletableFuture<byte[]>> loader =
        () -> completedFuture(new byte[] {(byte) loads.incrementAndGet()});
    List<CompletableFuture<byte[]>> calls =
        Stream.generate(() -> cache.fetch("async:once", MINUTE, loader)).limit(50).toList();

    calls.forEach(call -> assertArrayEquals(new byte[] {1}, call.join()));
    assertEquals(1, loads.get());
  }

  @Test
  void aLoaderThatFailsThrowsOrReturnsNullReleasesItsLease() {
    RuntimeException failure = new RuntimeException("the database is down");
    assertSame(failure, causeOf(cache.fetch("async:load", () -> failedFuture(failure))));
    assertSame(failure, causeOf(cache.fetch("async:load", () -> {
      throw failure;
    })));
    assertNull(cache.fetch("async:load", () -> completedFuture(null)).join());
    assertEquals(3, cache.fetch("async:load", () -> completedFuture(new byte[3])).join().length);
  }

  @Test
  void aCancelledFetchStillStoresWhatItsLoaderReturns() {
    CompletableFuture<Void> started = new CompletableFuture<>();
    CompletableFuture<byte[]> value = new CompletableFuture<>();
    CompletableFuture<byte[]> holder = cache.fetch("async:cancelled", () -> {
      started.complete(null);
      return value;
    });
    started.join();
    holder.cancel(true);
    value.complete(new byte[] {1});

    assertArrayEquals(new byte[] {1}, CLIENT.fetch("async:cancelled", () -> new byte[] {2}));
  }

  @Test
  void cancellingAFutureFreesItsPlaceInTheQueue() throws IOException {
    byte[] value = new byte[33 << 20];
    try (ServerSocket silent = new ServerSocket(0, 1, InetAddress.getByName("127.0.0.1"));
        Client client = Client.connect("127.0.0.1:" + silent.getLocalPort())) {
      AsyncClient stuck = client.withTimeout(MINUTE).async();
      CompletableFuture<Void> first = stuck.set("k", value);
      assertEquals(Reason.OVERLOADED, reasonOf(stuck.set("k", value)));
      assertFalse(first.isDone());

      assertTrue(first.cancel(true));
      Client hasty = client.withTimeout(Duration.ofMillis(1));
      reasonOf(hasty.async().get("k")); // It ends after the cancellation has been handled.
      assertEquals(Reason.UNSPECIFIED, reasonOf(hasty.async().set("k", value)));
    }
  }

  private static Throwable causeOf(CompletableFuture<?> call) {
    return assertThrows(CompletionException.class, call::join).getCause();
  }

  private static Reason reasonOf(CompletableFuture<?> call) {
    return assertInstanceOf(SlotgateException.class, causeOf(call)).reason();
  }
}
