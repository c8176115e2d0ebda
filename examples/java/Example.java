import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.joining;

import io.slotgate.Client;
import io.slotgate.Script;
import io.slotgate.SetOptions;
import io.slotgate.SlotgateException;
import java.time.Duration;
import java.util.List;

/** Calls slotgate through the Java library. */
public final class Example {
  public static void main(String[] args) {
    String target = System.getenv().getOrDefault("SLOTGATE_SERVER", "127.0.0.1:50051");
    try (Client cache = Client.builder(target).timeout(Duration.ofSeconds(20)).build()) {
      SetOptions forAMinute = new SetOptions().ttl(Duration.ofMinutes(1));
      cache.set("java:a", "hello", forAMinute);
      cache.set("java:b", "world", forAMinute);

      // The keys are in different slots.
      String values =
          cache.mget(List.of("java:a", "java:b", "java:c")).stream()
              .map(value -> value == null ? "(miss)" : new String(value, UTF_8))
              .collect(joining(", "));
      System.out.println("mget: " + values);

      Script append = Script.of("return redis.call('APPEND', KEYS[1], ARGV[1])");
      System.out.println("eval: " + cache.eval(append, List.of("java:a"), "!").getInteger());

      // A script's keys must share a slot, and these do not.
      try {
        cache.eval(append, List.of("java:a", "java:b"), "!");
      } catch (SlotgateException e) {
        System.out.println("error: " + e.reason());
      }
    }
  }
}
