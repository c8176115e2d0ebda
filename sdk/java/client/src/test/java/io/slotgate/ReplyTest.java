package io.slotgate;

import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertInstanceOf;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.slotgate.testing.SlotgateExtension;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletionException;
import java.util.function.Function;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

@ExtendWith(SlotgateExtension.class)
class ReplyTest {
  private static final Map<String, Function<Reply, Object>> CONVERSIONS = Map.of(
      "bytes", Reply::asBytes, "string", Reply::asString, "long", Reply::asLong,
      "double", Reply::asDouble, "boolean", Reply::asBoolean, "list", Reply::asList,
      "map", Reply::asMap);

  @Test
  void commandsReturnTypedReplies(Client cache) {
    assertEquals(2, cache.command("HSET", "reply:hash", "age", 41, "name", "Zoë").asLong());
    assertEquals(41, cache.command("HGET", "reply:hash", "age").asLong());
    assertEquals("Zoë", cache.command("HGETALL", "reply:hash").asMap().get("name").asString());
    assertFalse(cache.async().command("HEXISTS", "reply:hash", "city").join().asBoolean());
    assertEquals("OK", cache.command("SET", "reply:bytes", new byte[] {-1}).asString());
    assertArrayEquals(new byte[] {-1}, cache.command("GET", "reply:bytes").asBytes());

    List<Result> results = cache.execute(List.of(
        Command.of("ZADD", "reply:set", 1.5, "a"), Command.of("ZSCORE", "reply:set", "a")));
    assertEquals(1.5, results.get(1).reply().asDouble());

    List<Reply> fields = cache.command("HMGET", "reply:hash", "age", "city").asList();
    assertEquals("41", fields.get(0).asString());
    assertTrue(fields.get(1).isNil());
    assertNull(fields.get(1).asString());
  }

  @Test
  void aCommandsErrorIsThrown(Client cache) {
    cache.set("reply:word", "v");
    var error = assertThrows(SlotgateException.class, () -> cache.command("LLEN", "reply:word"));
    assertEquals(Reason.WRONG_TYPE, error.reason());
    assertEquals(Optional.empty(), error.retryAfter());

    var failed = cache.async().command("LLEN", "reply:word");
    assertInstanceOf(
        SlotgateException.class, assertThrows(CompletionException.class, failed::join).getCause());
  }

  @Test
  void eachKindAllowsOnlyItsOwnConversions(Client cache) {
    Map.of(
        "nil", Set.of("bytes", "string", "list", "map"),
        "1", Set.of("long", "double", "boolean"),
        "2", Set.of("long", "double"),
        "'7'", Set.of("bytes", "string", "long", "double"),
        "'7.5'", Set.of("bytes", "string", "double"),
        "'7d'", Set.of("bytes", "string"),
        "''", Set.of("bytes", "string"),
        "{double = 7}", Set.of("double"),
        "{'a', 'b'}", Set.of("list"),
        "{map = {a = 1}}", Set.of("map")
    ).forEach((lua, allowed) -> {
      Reply reply = Reply.of(cache.eval(Script.of("return " + lua), List.of()));
      CONVERSIONS.forEach((name, convert) -> {
        String what = lua + " as " + name;
        if (allowed.contains(name)) {
          assertEquals(reply.isNil(), convert.apply(reply) == null, what);
        } else {
          assertThrows(IllegalStateException.class, () -> convert.apply(reply), what);
        }
      });
    });
  }

  @Test
  void aRefusalByAQuotaSaysWhenToRetry() {
    Duration wait = Duration.ofMillis(1500);
    var refusal = io.slotgate.cache.v1.Error.newBuilder().setRetryAfter(Arguments.toProto(wait));
    var result = new Result(io.slotgate.cache.v1.Result.newBuilder().setError(refusal).build());
    assertEquals(Optional.of(wait), result.error().orElseThrow().retryAfter());
  }
}
