package io.slotgate.spring;

import static java.util.concurrent.CompletableFuture.completedFuture;
import static org.junit.jupiter.api.Assertions.assertEquals;

import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Supplier;
import org.junit.jupiter.api.Test;

class DeferredWritesTest {
  private final List<String> sent = new ArrayList<>();

  @Test
  void aPutReplacesAnEarlierPutButNotAnEviction() {
    DeferredWrites writes = new DeferredWrites();
    CompletableFuture<Void> clear = new CompletableFuture<>();
    writes.clear(() -> clear);
    writes.put("k", send("put 1"));
    writes.evict("k", send("evict"));
    writes.put("k", send("put 2"));
    writes.put("k", send("put 3"));
    assertEquals(List.of(), sent);

    clear.complete(null);
    writes.beforeAll().join();
    assertEquals(List.of("evict", "put 3"), sent);
  }

  private Supplier<CompletableFuture<?>> send(String name) {
    return () -> completedFuture(sent.add(name));
  }
}
