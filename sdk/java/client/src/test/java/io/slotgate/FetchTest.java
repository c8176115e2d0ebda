package io.slotgate;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static java.util.stream.Collectors.toMap;
import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.opentelemetry.context.Context;
import io.opentelemetry.context.ContextKey;
import io.slotgate.testing.SlotgateServer;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Supplier;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** What is particular to Java. test/conformance has the rules of a fetch. */
class FetchTest {
  private static final byte[] ONE = {1};
  private static final byte[] TWO = {2};

  @AutoClose private static final Client CACHE = SlotgateServer.shared().connect();

  @Test
  void aBlockingLoaderRunsOnItsCallersThread() {
    Thread caller = Thread.currentThread();
    for (int i = 0; i < 100; i++) { // The loop changes threads between calls.
      List<String> keys = List.of("fetch:thread:" + i, "fetch:omitted");
      List<byte[]> values = CACHE.fetchMany(keys, missing -> {
        assertSame(caller, Thread.currentThread());
        return Map.of(missing.get(0), ONE);
      });
      assertArrayEquals(new byte[][] {ONE, null}, values.toArray());
    }
  }

  @Test
  void aLoadersOwnCompletionExceptionIsNotUnwrapped() {
    CompletionException thrown = new CompletionException(new IOException());
    assertSame(thrown, assertThrows(CompletionException.class, () -> CACHE.fetch("fetch:e", () -> {
      throw thrown;
    })));
  }

  @Test
  void anAsyncLoaderHasItsCallersContextAndIsNotInTheLoop() {
    ContextKey<String> user = ContextKey.named("user");
    ClassLoader classLoader = new ClassLoader(getClass().getClassLoader()) {};
    Supplier<CompletableFuture<byte[]>> loader = () -> {
      assertEquals("ada", Context.current().get(user));
      assertSame(classLoader, Thread.currentThread().getContextClassLoader());
      assertFalse(Thread.currentThread().getName().startsWith("slotgate"));
      return completedFuture(ONE);
    };
    try (Client direct = SlotgateServer.shared().clientBuilder().executor(Runnable::run).build()) {
      Thread.currentThread().setContextClassLoader(classLoader); // Each test has its own thread.
      var fetch = Context.current().with(user, "ada")
          .wrapSupplier(() -> direct.async().fetch("fetch:context", loader));
      assertArrayEquals(ONE, fetch.get().join());
    }
  }

  @Test
  void anAsyncLoaderMayFetchItsOwnKey() {
    AsyncClient async = CACHE.async();
    var outer = async.fetchMany(List.of("fetch:nested"), keys ->
        async.fetch(keys.get(0), () -> completedFuture(ONE))
            .thenApply(inner -> Map.of(keys.get(0), new byte[] {inner[0], 2})));

    assertArrayEquals(new byte[] {1, 2}, outer.join().get(0));
    assertArrayEquals(new byte[] {1, 2}, CACHE.get("fetch:nested"));
  }

  @Test
  void anInterruptedLoaderReleasesItsLease() {
    assertThrows(InterruptedException.class, () -> CACHE.fetch("fetch:interrupt", () -> {
      assertTrue(exists("fetch:interrupt"));
      Thread.currentThread().interrupt();
      new CountDownLatch(1).await();
      return ONE;
    }));
    assertFalse(exists("fetch:interrupt"));
  }

  @Test
  void aWaiterEndsAtItsInterruptOrItsTimeLimit() {
    CompletableFuture<byte[]> value = new CompletableFuture<>();
    CompletableFuture<byte[]> holder = startLoading(CACHE, "fetch:waiter", value);
    Client hasty = CACHE.withFetchWait(Duration.ofMillis(1));
    var late = assertThrows(SlotgateException.class, () -> hasty.fetch("fetch:waiter", () -> TWO));
    assertEquals(Reason.FILL_PENDING, late.reason());

    Thread waiter = Thread.currentThread();
    new Thread(() -> {
      while (!List.of(waiter.getStackTrace()).toString().contains("BlockingCaller.await(")) {
        Thread.yield();
      }
      waiter.interrupt();
    }).start();
    var ended = assertThrows(SlotgateException.class, () -> CACHE.fetch("fetch:waiter", () -> TWO));
    assertTrue(Thread.interrupted());
    assertEquals(io.grpc.Status.Code.CANCELLED, ended.code());

    value.complete(ONE);
    assertArrayEquals(ONE, holder.join());
  }

  @Test
  void withLeaseBoundsHowLongALoaderMayTake() {
    CompletableFuture<byte[]> value = new CompletableFuture<>();
    Client brief = CACHE.withLease(Duration.ofMillis(100), SlotgateServer.TIMEOUT);
    CompletableFuture<byte[]> holder = startLoading(brief, "fetch:slow", value);

    assertArrayEquals(TWO, CACHE.fetch("fetch:slow", () -> TWO));
    value.complete(ONE);
    assertArrayEquals(ONE, holder.join());
    assertArrayEquals(TWO, CACHE.get("fetch:slow"));
  }

  @Test
  void aLargeBatchIsStoredInParts() {
    List<String> keys = IntStream.range(0, 12).mapToObj(i -> "fetch:large:" + i).toList();
    byte[] value = new byte[400 << 10];
    CACHE.fetchMany(keys, missing -> missing.stream().collect(toMap(key -> key, key -> value)));
    keys.forEach(key -> assertArrayEquals(value, CACHE.get(key)));
  }

  @Test
  void asyncLoadersTakeTurnsInAnOutage() throws IOException {
    AtomicInteger running = new AtomicInteger();
    Supplier<CompletableFuture<byte[]>> loader = () -> {
      assertEquals(1, running.incrementAndGet());
      return CompletableFuture.runAsync(running::decrementAndGet).thenApply(done -> null);
    };
    try (ServerSocket silent = new ServerSocket(0, 1, InetAddress.getByName("127.0.0.1"));
        Client client = Client.builder("127.0.0.1:" + silent.getLocalPort()).failOpen(1).build()) {
      AsyncClient async = client.withTimeout(Duration.ofMillis(20)).async();
      IntStream.range(0, 20).mapToObj(i -> async.fetch("k" + i, loader)).toList()
          .forEach(fetch -> assertNull(fetch.join()));
      assertEquals(20, async.failOpenLoads());
    }
  }

  private static CompletableFuture<byte[]> startLoading(
      Client client, String key, CompletableFuture<byte[]> value) {
    CompletableFuture<Void> started = new CompletableFuture<>();
    CompletableFuture<byte[]> fetch = client.async().fetch(key, () -> {
      started.complete(null);
      return value;
    });
    started.join();
    return fetch;
  }

  /** Unlike a read, the command also sees a lease. */
  private static boolean exists(String key) {
    return CACHE.execute(Command.of("EXISTS", key)).getInteger() == 1;
  }
}
