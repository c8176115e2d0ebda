package io.slotgate.testing;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.grpc.Status.Code;
import io.slotgate.Client;
import io.slotgate.SlotgateException;
import java.util.List;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

@ExtendWith(SlotgateExtension.class)
class SlotgateServerTest {
  private static Client ofAnEndedTest;

  @Test
  void theExtensionGivesAClientOfTheSharedServer(Client cache, SlotgateServer server) {
    assertSame(SlotgateServer.shared(), server);
    assertEquals(1, cache.increment("extension"));
    ofAnEndedTest = cache;
  }

  @AfterAll
  static void theExtensionClosesItsClients() {
    var error = assertThrows(SlotgateException.class, () -> ofAnEndedTest.get("extension"));
    assertEquals(Code.CANCELLED, error.code());
  }

  @Test
  void aFailedStartSaysWhy() {
    assertFailsWith("make install", () -> SlotgateServer.start("no-such-program", List.of()));
    assertFailsWith("unknown flag --no-such-flag", () -> SlotgateServer.start("--no-such-flag"));
  }

  private static void assertFailsWith(String text, Runnable start) {
    String message = assertThrows(IllegalStateException.class, start::run).getMessage();
    assertTrue(message.contains(text), message);
  }
}
