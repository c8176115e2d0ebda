import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gson.Gson;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.util.Map;

/** Runs the calls of bench/faults on the client that its argument names. */
final class FaultDriver {
  private record Request(long id, String op, String target, String key) {}

  private static final Gson JSON = new Gson();
  private static final int MAX_CALLERS = 8;

  private final String client;
  private volatile Store store;

  private FaultDriver(String client) {
    this.client = client;
  }

  public static void main(String[] args) throws IOException {
    FaultDriver driver = new FaultDriver(args[0]);
    BufferedReader in = new BufferedReader(new InputStreamReader(System.in, UTF_8));
    for (String line = in.readLine(); line != null; line = in.readLine()) {
      for (Request request : JSON.fromJson(line, Request[].class)) {
        new Thread(() -> System.out.println(JSON.toJson(driver.answer(request)))).start();
      }
    }
    System.exit(0);
  }

  private Map<String, Object> answer(Request request) {
    try {
      return Map.of("id", request.id(), "result", run(request));
    } catch (RuntimeException e) {
      String message = String.valueOf(e.getMessage());
      Map<String, String> error = Map.of("code", e.getClass().getSimpleName(), "message", message);
      return Map.of("id", request.id(), "error", error);
    }
  }

  private Object run(Request request) {
    return switch (request.op()) {
      case "open" -> {
        store = Store.open(client, request.target(), MAX_CALLERS);
        yield Map.of("version", store.version(), "settings", store.settings());
      }
      case "get" -> {
        byte[] value = store.get().apply(request.key());
        yield value == null ? "" : new String(value, UTF_8);
      }
      case "increment" -> Long.toString(store.increment().applyAsLong(request.key()));
      default -> throw new UnsupportedOperationException(request.op());
    };
  }
}
