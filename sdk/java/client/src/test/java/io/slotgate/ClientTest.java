package io.slotgate;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.toMap;
import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.grpc.Context;
import io.grpc.Status;
import io.slotgate.testing.SlotgateServer;
import java.io.IOException;
import java.math.BigDecimal;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** What is particular to Java. test/conformance has the behaviour that all libraries share. */
class ClientTest {
  private static final Duration MINUTE = Duration.ofMinutes(1);

  @AutoClose private static final Client CACHE = SlotgateServer.shared().connect();

  @Test
  void textIsUtf8AndAMissIsNull() {
    CACHE.set("text:é😀", "grüß");
    CACHE.set("text:empty", new byte[0]);

    assertEquals("grüß", CACHE.getString("text:é😀"));
    assertNull(CACHE.getString("text:missing"));
    assertArrayEquals(
        new byte[][] {"grüß".getBytes(UTF_8), null, {}},
        CACHE.mget(List.of("text:é😀", "text:missing", "text:empty")).toArray());
  }

  @Test
  void getWithTtlTellsExpiringKeysFromOthers() {
    CACHE.set("ttl", "v", new SetOptions().ttl(MINUTE));
    Duration left = CACHE.getWithTtl("ttl").ttl().orElseThrow();
    assertTrue(left.compareTo(Duration.ZERO) > 0 && left.compareTo(MINUTE) <= 0, left::toString);

    assertTrue(CACHE.persist("ttl"));
    assertEquals(Optional.empty(), CACHE.getWithTtl("ttl").ttl());
    assertNull(CACHE.getWithTtl("ttl:missing"));
  }

  @Test
  void mgetHasFormsWithTtlsAndWithAnErrorForEachKey() {
    CACHE.set("many:expiring", "v", new SetOptions().ttl(MINUTE));
    CACHE.execute(Command.of("HSET", "many:hash", "age", 41));

    List<ValueWithTtl> found = CACHE.mgetWithTtl(List.of("many:expiring", "many:missing"));
    assertTrue(found.get(0).ttl().isPresent());
    assertNull(found.get(1));

    List<KeyResult> results =
        CACHE.mgetPartial(List.of("many:expiring", "many:missing", "many:hash"));
    assertArrayEquals(new byte[] {'v'}, results.get(0).value());
    assertNull(results.get(1).value());
    assertEquals(
        Reason.WRONG_TYPE, assertThrows(SlotgateException.class, results.get(2)::value).reason());
  }

  @Test
  void blockingAndAsyncCallsEachRunOnceWhileTheyTakeTurnsOnTheLoop() {
    List<CompletableFuture<Long>> others = new ArrayList<>();
    for (int i = 0; i < 1000; i++) {
      assertEquals(i + 1, CACHE.increment("turns:own"));
      if (i % 20 == 0) {
        others.add(CACHE.async().increment("turns:other"));
        others.add(CompletableFuture.supplyAsync(() -> CACHE.increment("turns:other")));
      }
    }
    assertArrayEquals(
        LongStream.rangeClosed(1, others.size()).toArray(),
        others.stream().mapToLong(CompletableFuture::join).sorted().toArray());
  }

  @Test
  void aCallersGrpcContextDoesNotEndAStream() {
    try (Client cache = SlotgateServer.shared().connect();
        Context.CancellableContext ended = Context.current().withCancellation()) {
      ended.cancel(null);
      cache.awaitReady(SlotgateServer.TIMEOUT);
      ended.run(() -> {
        IntStream.range(0, 100).forEach(i -> cache.get("context"));
        cache.set("context", new byte[100 << 10]); // A large call opens a second stream.
      });
      assertEquals(100 << 10, cache.get("context").length);
    }
  }

  @Test
  void numbersKeepEveryDigit() {
    assertEquals(Long.MAX_VALUE, CACHE.increment("counter", Long.MAX_VALUE));
    Script join = Script.of("return table.concat(ARGV, ' ')").readOnly();
    assertEquals(
        "-9223372036854775808 1000 0.5",
        CACHE.eval(join, List.of(), Long.MIN_VALUE, new BigDecimal("1E+3"), 0.5)
            .getData()
            .toStringUtf8());
  }

  @Test
  void eachCommandHasItsOwnResult() {
    assertEquals(1, CACHE.execute(Command.of("HSET", "hash", "age", 41)).getInteger());
    List<Result> results =
        CACHE.execute(List.of(Command.of("HINCRBY", "hash", "age", 1), Command.of("INCR", "hash")));

    assertEquals(42, results.get(0).value().getInteger());
    assertEquals(
        Reason.WRONG_TYPE, assertThrows(SlotgateException.class, results.get(1)::value).reason());
  }

  @Test
  void scanAndDeletePrefixCoverEveryPage() {
    Map<String, byte[]> values =
        IntStream.range(0, 2500).boxed().collect(toMap(i -> "page:" + i, i -> new byte[1]));
    CACHE.mset(values, MINUTE);

    Set<String> listed = new HashSet<>();
    CACHE.scan("page:").forEach(listed::add);
    assertEquals(values.keySet(), listed);
    assertEquals(2500, CACHE.deletePrefix("page:"));
    assertFalse(CACHE.scan("page:").iterator().hasNext());
  }

  @Test
  void aKeyThatIsNotTextIsNeverListedUnderAnotherName() {
    Client binary = CACHE.withBinaryKeys();
    binary.set("binary:\u00ff", "v");

    assertEquals("binary:\u00ff", binary.scan("binary:").iterator().next());
    assertNull(CACHE.get("binary:\u00ff"));
    assertThrows(IllegalStateException.class, CACHE.scan("binary:").iterator()::next);
  }

  @Test
  void anErrorHasItsReasonAndTheCallersStack() {
    CACHE.set("word", "hello");
    SlotgateException error = assertThrows(SlotgateException.class, () -> CACHE.increment("word"));

    assertEquals(Reason.WRONG_TYPE, error.reason());
    assertEquals(Status.Code.FAILED_PRECONDITION, error.code());
    assertTrue(Arrays.toString(error.getStackTrace()).contains("ClientTest"));
  }

  @Test
  void anInterruptedThreadSendsNothingAndStaysInterrupted() {
    Thread.currentThread().interrupt();
    SlotgateException error = assertThrows(SlotgateException.class, () -> CACHE.increment("never"));

    assertTrue(Thread.interrupted());
    assertEquals(Status.Code.CANCELLED, error.code());
    assertNull(CACHE.get("never"));
  }

  @Test
  void aLoaderThatFailsOrReturnsNullReleasesItsLease() {
    Client cache = CACHE.withLease(Duration.ofHours(1), SlotgateServer.TIMEOUT);
    IOException failure = new IOException("the database is down");
    Loader<IOException> failing = () -> {
      throw failure;
    };

    assertSame(failure, assertThrows(IOException.class, () -> cache.fetch("load", failing)));
    assertNull(cache.fetch("load", MINUTE, () -> null));
    assertArrayEquals(new byte[] {1}, cache.fetch("load", MINUTE, () -> new byte[] {1}));
    assertArrayEquals(new byte[] {1}, cache.fetch("load", MINUTE, () -> new byte[] {2}));
  }

  @Test
  void aValueIsStoredThoughItsLoaderWasInterrupted() {
    CACHE.fetch("interrupted", MINUTE, () -> {
      Thread.currentThread().interrupt();
      return new byte[] {1};
    });

    assertTrue(Thread.interrupted());
    assertArrayEquals(new byte[] {1}, CACHE.get("interrupted"));
  }

  @Test
  void aUnixSocketWorks(@TempDir Path directory) {
    String target = "unix://" + directory.resolve("s");
    try (SlotgateServer server = SlotgateServer.start("--listen", target);
        Client cache = server.connect()) {
      assertEquals(target, server.target());
      assertEquals(1, cache.increment("counter"));
    }
  }
}
