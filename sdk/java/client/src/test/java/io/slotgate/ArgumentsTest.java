package io.slotgate;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.slotgate.testing.SlotgateServer;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.temporal.ChronoUnit;
import java.util.Arrays;
import java.util.List;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.function.Executable;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;

class ArgumentsTest {
  @AutoClose private static final Client CACHE = SlotgateServer.shared().connect();

  @Test
  void aWrongArgumentIsNamed() {
    Duration forever = ChronoUnit.FOREVER.getDuration();
    assertRefused("key", () -> CACHE.get(null));
    assertRefused("key", () -> CACHE.mget(Arrays.asList("a", null)));
    assertRefused("key: has half of a surrogate pair", () -> CACHE.get("a\ud83d"));
    assertRefused("key: a binary key", () -> CACHE.withBinaryKeys().get("€"));
    assertRefused("value", () -> CACHE.set("k", (byte[]) null));
    assertRefused("ttl", () -> CACHE.expire("k", null));
    assertRefused("ttl: must be positive", () -> CACHE.expire("k", Duration.ZERO));
    assertRefused("ttl: must be at most", () -> CACHE.fetch("k", forever, () -> null));
    assertRefused("timeout: must be positive", () -> CACHE.withTimeout(Duration.ofSeconds(-1)));
    assertRefused("options", () -> new SetOptions().ttl(Duration.ofSeconds(1)).keepTtl());
    assertRefused("options", () -> new SetOptions().ifAbsent().ifEquals("v"));
    assertRefused("args: want a String", () -> Command.of("SADD", "k", List.of("a")));
    assertRefused("loader", () -> CACHE.fetchMany(List.of("arguments:cold"), keys -> null));
    assertRefused("key", () -> CACHE.async().fetchMany(Arrays.asList("a", null), keys -> null));
    assertRefused("localCache: must not be", () -> Client.builder("a:1").localCache(-1));
    assertRefused("failOpen: must not be", () -> Client.builder("a:1").failOpen(-1));
    assertRefused("token", () -> Client.builder("a:1").token("two\nlines"));
  }

  @Test
  void aBadCaFileIsRefusedAtOnce(@TempDir Path directory) throws IOException {
    Path file = directory.resolve("ca.pem");
    assertRefused("caFile: cannot read", () -> Client.builder("a:1").tls(file));
    Files.writeString(file, "no certificate");
    assertRefused("tls: ", () -> Client.builder("a:1").tls(file));
  }

  @Test
  void aBadTokenFileOrClientCertificateIsRefusedAtOnce(@TempDir Path directory) throws IOException {
    Path file = directory.resolve("secret");
    assertRefused("tokenFile: cannot read", () -> Client.builder("a:1").tokenFile(file));
    assertRefused("tls: cannot read", () -> Client.builder("a:1").tls(null, file, file));
    Files.writeString(file, "\n");
    assertRefused("tokenFile: " + file + " is empty", () -> Client.builder("a:1").tokenFile(file));
    assertRefused("tls: ", () -> Client.builder("a:1").tls(null, file, file));
  }

  @Test
  void anEndlessTimeoutWorks() {
    assertNull(CACHE.withTimeout(ChronoUnit.FOREVER.getDuration()).get("arguments:missing"));
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      value = {
        "cache.internal:50051        | cache.internal:50051",
        "dns:///my_cache:1           | my_cache:1",
        "[::1]:50051                 | [::1]:50051",
        "a:1, b:2                    | a:1 b:2",
        "unix:///run/slotgate/a,b    | localhost"
      })
  void aTargetIsParsed(String text, String authorities) {
    assertEquals(
        List.of(authorities.split(" ")),
        Target.parse(text).stream().map(Target::authority).toList());
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "", "host", "host:0", "host:70000", "a:1,", "redis://a:1", "unix://a", "unix:/a?password=b"
      })
  void aWrongTargetIsRefused(String text) {
    assertRefused("target: want HOST:PORT", () -> Client.connect(text));
    String withPassword = "redis://:secret@" + text;
    RuntimeException error =
        assertThrows(RuntimeException.class, () -> Client.connect(withPassword));
    assertTrue(error.getMessage().endsWith("unix:///PATH"), error::toString);
  }

  @ParameterizedTest
  @EnumSource(mode = EnumSource.Mode.EXCLUDE, names = "UNRECOGNIZED")
  void everyReasonOfTheContractHasAConstant(io.slotgate.cache.v1.Reason reason) {
    assertEquals(reason.name(), "REASON_" + Reason.named(reason.name()));
  }

  private static void assertRefused(String messageStart, Executable call) {
    RuntimeException error = assertThrows(RuntimeException.class, call);
    assertTrue(error.getMessage().startsWith(messageStart), error::toString);
  }
}
