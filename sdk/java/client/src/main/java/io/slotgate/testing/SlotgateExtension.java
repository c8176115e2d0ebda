package io.slotgate.testing;

import io.slotgate.Client;
import org.junit.jupiter.api.extension.ExtensionContext;
import org.junit.jupiter.api.extension.ExtensionContext.Namespace;
import org.junit.jupiter.api.extension.ExtensionContext.Store;
import org.junit.jupiter.api.extension.ParameterContext;
import org.junit.jupiter.api.extension.ParameterResolver;

/**
 * Fills parameters of the types {@link Client} and {@link SlotgateServer}, in JUnit 5 or 6. The
 * server is {@linkplain SlotgateServer#shared the shared one}, so keys outlast a test. Each client
 * is new, and is closed when its test or class ends.
 *
 * <pre>{@code
 * @ExtendWith(SlotgateExtension.class)
 * class VisitsTest {
 *   @Test
 *   void counts(Client cache) {
 *     assertEquals(1, cache.increment("visits"));
 *   }
 * }
 * }</pre>
 */
public final class SlotgateExtension implements ParameterResolver {
  private static final Namespace CLIENTS = Namespace.create(SlotgateExtension.class);

  /** JUnit makes it, for {@code @ExtendWith}. */
  public SlotgateExtension() {}

  @Override
  public boolean supportsParameter(ParameterContext parameter, ExtensionContext context) {
    Class<?> type = parameter.getParameter().getType();
    return type == Client.class || type == SlotgateServer.class;
  }

  @Override
  public Object resolveParameter(ParameterContext parameter, ExtensionContext context) {
    SlotgateServer server = SlotgateServer.shared();
    if (parameter.getParameter().getType() == SlotgateServer.class) {
      return server;
    }
    Client client = server.connect();
    context.getStore(CLIENTS).put(client, new Closer(client));
    return client;
  }

  @SuppressWarnings("deprecation") // Before 5.13, JUnit closes only a CloseableResource.
  private record Closer(Client client) implements AutoCloseable, Store.CloseableResource {
    @Override
    public void close() {
      client.close();
    }
  }
}
