package io.slotgate.spring;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;

import io.grpc.netty.shaded.io.netty.util.concurrent.FastThreadLocalThread;
import io.slotgate.Client;
import io.slotgate.SlotgateException;
import io.slotgate.testing.SlotgateExtension;
import io.slotgate.testing.SlotgateServer;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import org.springframework.beans.factory.DisposableBean;
import org.springframework.cache.Cache;
import org.springframework.cache.CacheManager;
import org.springframework.cache.annotation.CacheEvict;
import org.springframework.cache.annotation.CachePut;
import org.springframework.cache.annotation.Cacheable;
import org.springframework.cache.annotation.EnableCaching;
import org.springframework.context.annotation.AnnotationConfigApplicationContext;
import org.springframework.data.redis.cache.RedisCacheManager;
import reactor.core.publisher.Mono;
import reactor.core.scheduler.Schedulers;

/** Runs both managers under methods that are reactive or asynchronous. */
@ExtendWith(SlotgateExtension.class)
class ReactiveTest {
  private static final Executor REACTOR = Schedulers.parallel()::schedule;
  private static final Executor NETTY = task -> new FastThreadLocalThread(task).start();

  enum Manager {
    PLAIN, REDIS;

    CacheManager of(Client client) {
      SlotgateCacheWriter writer = new SlotgateCacheWriter(client);
      return this == PLAIN
          ? new SlotgateCacheManager(client)
          : new SlotgateRedisCacheManager(writer, RedisCacheManager.builder(writer));
    }
  }

  @EnableCaching
  static class Books {
    @CachePut(cacheNames = "books", key = "#id")
    public Mono<String> rename(int id) {
      return inEventLoop();
    }

    @CacheEvict("books")
    public Mono<String> remove(int id) {
      return inEventLoop();
    }

    @CacheEvict(cacheNames = "books", allEntries = true)
    public Mono<String> removeAll() {
      return inEventLoop();
    }

    @Cacheable(cacheNames = "loaders", key = "#key")
    public Mono<String> classLoader(String key) {
      return Mono.just(Thread.currentThread().getContextClassLoader().getName());
    }

    private static Mono<String> inEventLoop() {
      return Mono.just("done").publishOn(Schedulers.parallel());
    }
  }

  @ParameterizedTest
  @EnumSource
  void anEventLoopDoesNotWaitForASilentServer(Manager kind) throws IOException {
    try (ServerSocket silent = silentServer();
        Client client = clientOf(silent, Duration.ofHours(1))) {
      CacheManager manager = kind.of(client);
      Books books = start(manager).getBean(Books.class);
      for (Mono<String> write : List.of(books.rename(1), books.remove(2), books.removeAll())) {
        assertEquals("done", write.block(SlotgateServer.TIMEOUT));
      }
      Cache cache = manager.getCache("books");
      assertEquals(false, CompletableFuture.supplyAsync(
          () -> cache.evictIfPresent(3) || cache.invalidate(), NETTY).join());
    }
  }

  @ParameterizedTest
  @EnumSource
  void laterCallsSeeTheWritesOfAnEventLoopInTheirOrder(Manager kind, Client client) {
    Cache cache = kind.of(client).getCache("order");
    for (int round = 0; round < 20; round++) {
      Object evicted = CompletableFuture.supplyAsync(() -> {
        cache.put("cleared", "old");
        cache.clear();
        for (int i = 1; i <= 50; i++) {
          cache.evict("put");
          cache.put("put", i);
          cache.put("evicted", i);
          cache.evict("evicted");
        }
        return cache.retrieve("evicted");
      }, REACTOR).join().join();

      assertNull(evicted);
      assertNull(cache.get("cleared"));
      assertEquals(50, cache.get("put", Integer.class));
    }
  }

  @ParameterizedTest
  @EnumSource
  void anOrdinaryThreadLearnsThatItsEvictionFailedBehindAClear(Manager kind) throws IOException {
    try (ServerSocket silent = silentServer();
        Client client = clientOf(silent, Duration.ofMillis(500))) {
      Cache cache = kind.of(client).getCache("books");
      CompletableFuture.runAsync(cache::clear, REACTOR).join();
      assertThrows(SlotgateException.class, () -> cache.evict(1));
    }
  }

  @Test
  void shuttingDownWaitsForTheWritesOfEventLoops(Client other) throws Exception {
    other.set("shutdown::k", "v");
    try (Client client = SlotgateServer.shared().connect()) {
      CacheManager manager = new SlotgateCacheManager(client);
      CompletableFuture.runAsync(manager.getCache("shutdown")::clear, REACTOR).join();
      ((DisposableBean) manager).destroy();
    }
    assertNull(other.get("shutdown::k"));
  }

  @ParameterizedTest
  @EnumSource
  void anAsynchronousReadKeepsTheCallersClassLoader(Manager kind, Client client) {
    Thread thread = Thread.currentThread();
    ClassLoader own = thread.getContextClassLoader();
    ClassLoader application = new ClassLoader("application", own) {};
    CacheManager manager = kind.of(client);
    try (var context = start(manager)) {
      thread.setContextClassLoader(application);
      Cache cache = manager.getCache("loaders");
      Books books = context.getBean(Books.class);
      for (int i = 0; i < 20; i++) { // A read that ends at once would show nothing.
        assertEquals("application", books.classLoader(kind + "" + i).block());
        assertSame(application, cache.retrieve(i, () -> CompletableFuture.completedFuture("v"))
            .thenApply(value -> Thread.currentThread().getContextClassLoader())
            .join());
      }
    } finally {
      thread.setContextClassLoader(own);
    }
  }

  private static ServerSocket silentServer() throws IOException {
    return new ServerSocket(0, 1, InetAddress.getByName("127.0.0.1"));
  }

  private static Client clientOf(ServerSocket server, Duration timeout) {
    return Client.builder("127.0.0.1:" + server.getLocalPort()).timeout(timeout).build();
  }

  private static AnnotationConfigApplicationContext start(CacheManager manager) {
    var context = new AnnotationConfigApplicationContext();
    context.getBeanFactory().registerSingleton("cacheManager", manager);
    context.register(Books.class);
    context.refresh();
    return context;
  }
}
