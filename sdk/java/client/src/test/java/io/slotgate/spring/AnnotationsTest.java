package io.slotgate.spring;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;

import io.slotgate.Client;
import io.slotgate.testing.SlotgateServer;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Supplier;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.springframework.cache.CacheManager;
import org.springframework.cache.annotation.CacheConfig;
import org.springframework.cache.annotation.CacheEvict;
import org.springframework.cache.annotation.CachePut;
import org.springframework.cache.annotation.Cacheable;
import org.springframework.cache.annotation.EnableCaching;
import org.springframework.context.annotation.AnnotationConfigApplicationContext;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;

/** Runs Spring's cache annotations in two applications, each with a client of its own. */
class AnnotationsTest {
  private static final AtomicInteger CALLS = new AtomicInteger();

  @AutoClose
  private static final AnnotationConfigApplicationContext FIRST =
      new AnnotationConfigApplicationContext(Application.class);

  @AutoClose
  private static final AnnotationConfigApplicationContext SECOND =
      new AnnotationConfigApplicationContext(Application.class);

  private final Books books = FIRST.getBean(Books.class);
  private final Books otherBooks = SECOND.getBean(Books.class);

  @Configuration
  @EnableCaching
  static class Application {
    @Bean
    Client client() {
      return SlotgateServer.shared().connect()
          .withLease(Duration.ofHours(1), SlotgateServer.TIMEOUT);
    }

    @Bean
    CacheManager cacheManager(Client client) {
      return new SlotgateCacheManager(client);
    }

    @Bean
    Books books() {
      return new Books();
    }
  }

  @CacheConfig(cacheNames = "books")
  static class Books {
    @Cacheable
    public String title(int id) {
      CALLS.incrementAndGet();
      return id < 0 ? null : "title " + id;
    }

    @Cacheable
    public String search(String author, String title) {
      return author + "/" + title;
    }

    @Cacheable(key = "#id", sync = true)
    public String load(int id, Supplier<String> source) throws IOException {
      CALLS.incrementAndGet();
      if (source == null) {
        throw new IOException("the database is down");
      }
      return source.get();
    }

    @Cacheable(key = "#id", sync = true)
    public String loadAgain(int id) {
      return "inner";
    }

    @Cacheable(key = "#id")
    public CompletableFuture<String> later(int id, String title) {
      return CompletableFuture.completedFuture(title);
    }

    @Cacheable(key = "#id", sync = true)
    public CompletableFuture<String> laterOnce(int id, String title) {
      return CompletableFuture.completedFuture(title);
    }

    @CachePut(key = "#id")
    public String rename(int id, String title) {
      return title;
    }

    @CacheEvict
    public void remove(int id) {}

    @CacheEvict(allEntries = true)
    public void removeAll() {}
  }

  @BeforeEach
  void reset() {
    books.removeAll();
    CALLS.set(0);
  }

  @Test
  void valuesAndNullsAreSharedBetweenApplications() {
    for (Books each : List.of(books, otherBooks)) {
      assertEquals("title 1", each.title(1));
      assertNull(each.title(-1));
    }
    assertEquals(2, CALLS.get());
  }

  @Test
  void putAndEvictReachTheOtherApplication() {
    books.rename(1, "new");
    assertEquals("new", otherBooks.title(1));
    books.remove(1);
    assertEquals("title 1", otherBooks.title(1));
  }

  @Test
  void differentArgumentsNeverShareAnEntry() {
    for (String separator : List.of(",", ", ", "\",\"")) {
      assertEquals("a" + separator + "b/c", books.search("a" + separator + "b", "c"));
      assertEquals("a/b" + separator + "c", books.search("a", "b" + separator + "c"));
    }
  }

  @Test
  void syncLoadsOnceAcrossApplications() throws IOException {
    CompletableFuture<String> waiter = new CompletableFuture<>();
    String first = books.load(1, () -> {
      waiter.completeAsync(() -> {
        try {
          return otherBooks.load(1, () -> "second");
        } catch (IOException e) {
          throw new AssertionError(e);
        }
      });
      // Only the lease can stop the other application from loading during this time.
      return waiter.copy().completeOnTimeout("first", 300, MILLISECONDS).join();
    });

    assertEquals(List.of("first", "first"), List.of(first, waiter.join()));
    assertEquals(1, CALLS.get());
  }

  @Test
  void syncPassesTheMethodsExceptionOnAndCachesNulls() throws IOException {
    assertThrows(IOException.class, () -> books.load(1, null));
    assertNull(otherBooks.load(1, () -> null));
    assertNull(books.load(1, () -> "unused"));
  }

  @Test
  void anEvictionDuringALoadKeepsTheOldValueOut() throws IOException {
    assertEquals("old", books.load(1, () -> {
      otherBooks.removeAll();
      return "old";
    }));
    assertEquals("new", books.load(1, () -> "new"));
  }

  @Test
  void aNestedSyncMethodWaitsForNoLoad() throws IOException {
    for (Books inner : List.of(books, otherBooks)) {
      books.remove(1);
      assertEquals("outer inner", books.load(1, () -> "outer " + inner.loadAgain(1)));
      assertEquals("outer inner", inner.loadAgain(1));
    }
  }

  @Test
  void futuresAreCachedByTheirValues() {
    assertEquals("first", books.later(1, "first").join());
    assertEquals("first", otherBooks.later(1, "second").join());
    assertNull(books.laterOnce(2, null).join());
    assertNull(otherBooks.laterOnce(2, "second").join());
    assertNull(otherBooks.later(2, "second").join());
  }
}
