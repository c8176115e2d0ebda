import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gson.FieldNamingPolicy;
import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import com.google.gson.JsonElement;
import com.google.gson.JsonParser;
import io.opentelemetry.api.trace.propagation.W3CTraceContextPropagator;
import io.opentelemetry.context.Context;
import io.opentelemetry.context.propagation.TextMapGetter;
import io.slotgate.Client;
import io.slotgate.ClientBuilder;
import io.slotgate.Reason;
import io.slotgate.SlotgateException;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/** Runs the conformance test's calls on the Java library. ../../README.md has the protocol. */
final class Driver {
  private static final Gson JSON =
      new GsonBuilder()
          .serializeNulls()
          .setFieldNamingPolicy(FieldNamingPolicy.LOWER_CASE_WITH_UNDERSCORES)
          .create();
  private static final PrintStream OUT = new PrintStream(System.out, true, UTF_8);
  private static final Map<String, Client> CLIENTS = new ConcurrentHashMap<>();
  private static final Map<String, Duration> TIMEOUTS = new ConcurrentHashMap<>();
  private static final Map<String, Loaders> LOADERS = new ConcurrentHashMap<>();
  private static final Map<Long, Thread> RUNNING = new ConcurrentHashMap<>();

  private Driver() {}

  public static void main(String[] args) throws IOException {
    BufferedReader in = new BufferedReader(new InputStreamReader(System.in, UTF_8));
    for (String line = in.readLine(); line != null; line = in.readLine()) {
      for (JsonElement element : JsonParser.parseString(line).getAsJsonArray()) {
        Request request = JSON.fromJson(element, Request.class);
        Thread thread = new Thread(traceOf(request).wrap(() -> answer(request)));
        thread.setDaemon(true);
        RUNNING.put(request.id, thread);
        thread.start();
      }
    }
  }

  private static void answer(Request request) {
    Map<String, Object> reply = new HashMap<>(Map.of("id", request.id));
    try {
      reply.put("result", run(request));
    } catch (SlotgateException e) {
      String reason = e.reason() == Reason.UNSPECIFIED ? "" : e.reason().name();
      reply.put("error", error(e.code().name(), reason, e));
    } catch (IllegalArgumentException | NullPointerException e) {
      reply.put("error", error("INVALID_ARGUMENT", "BAD_REQUEST", e));
    } catch (Request.LoadException e) {
      reply.put("error", error("LOADER", "", e));
    } catch (RuntimeException e) {
      reply.put("error", error(e.getClass().getName(), "", e));
    }
    RUNNING.remove(request.id);
    OUT.println(JSON.toJson(reply));
  }

  private static Object run(Request request) throws Request.LoadException {
    switch (request.op) {
      case "open" -> CLIENTS.put(request.client, open(request));
      case "close" -> CLIENTS.get(request.client).close();
      case "wait_ready" -> CLIENTS.get(request.client).awaitReady(TIMEOUTS.get(request.client));
      case "finish_loads" -> LOADERS.get(request.client).finish();
      case "cancel" -> {
        RUNNING.getOrDefault(request.call, new Thread()).interrupt();
        return true;
      }
      default -> {
        return request.runOn(CLIENTS.get(request.client), LOADERS.get(request.client));
      }
    }
    return null;
  }

  private static Client open(Request request) {
    ClientBuilder builder = Client.builder(request.target).localCache(request.localCache);
    builder.leases(!request.noLeases).failOpen(request.failOpen);
    LOADERS.put(request.client, new Loaders());
    if (request.token != null) {
      builder.token(request.token);
    }
    if (request.tokenFile != null) {
      builder.tokenFile(Path.of(request.tokenFile));
    }
    if (request.certFile != null) {
      builder.tls(Path.of(request.caFile), Path.of(request.certFile), Path.of(request.keyFile));
    } else if (request.caFile != null) {
      builder.tls(Path.of(request.caFile));
    }
    Duration timeout = Duration.ofMillis(request.timeoutMs == null ? 3000 : request.timeoutMs);
    TIMEOUTS.put(request.client, timeout);
    if (request.timeoutMs == null) {
      return builder.build().withBinaryKeys();
    }
    Client client = builder.timeout(timeout).build();
    return client.withBinaryKeys().withFetchWait(timeout);
  }

  private static Context traceOf(Request request) {
    TextMapGetter<Request> header = (r, name) ->
        name.equals("traceparent") ? r.traceparent : r.tracestate;
    return W3CTraceContextPropagator.getInstance().extract(Context.root(), request, header);
  }

  private static Map<String, String> error(String code, String reason, Exception e) {
    String message = String.valueOf(e.getMessage());
    String reply = e instanceof SlotgateException failure ? failure.reply() : "";
    return Map.of("code", code, "reason", reason, "message", message, "reply", reply);
  }
}
