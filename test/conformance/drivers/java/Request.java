import static java.nio.charset.StandardCharsets.ISO_8859_1;

import io.slotgate.BatchLoader;
import io.slotgate.Client;
import io.slotgate.Command;
import io.slotgate.KeyResult;
import io.slotgate.Loader;
import io.slotgate.LocalCacheStats;
import io.slotgate.Result;
import io.slotgate.Script;
import io.slotgate.SetOptions;
import io.slotgate.ValueWithTtl;
import io.slotgate.cache.v1.Value;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.stream.StreamSupport;

/** One call of the driver protocol. Gson fills the fields. */
final class Request {
  /** The error of a loader that was told to fail. */
  static final class LoadException extends Exception {
    private static final long serialVersionUID = 1L;
  }

  long id;
  String client;
  String op;
  String target;
  String token;
  String tokenFile;
  String caFile;
  String certFile;
  String keyFile;
  Long timeoutMs;
  long localCache;
  boolean noLeases;
  int failOpen;
  long call;
  String traceparent;
  String tracestate;

  private String key;
  private List<String> keys = List.of();
  private String prefix;
  private String value = "";
  private Integer size;
  private Map<String, String> entries;
  private Long ttlMs;
  private boolean keepTtl;
  private boolean ifAbsent;
  private boolean ifPresent;
  private String ifEquals;
  private boolean eventual;
  private boolean skipLocal;
  private boolean partial;
  private boolean idempotent;
  private long delta = 1;
  private String script;
  private List<String> args = List.of();
  private boolean readOnly;
  private List<List<String>> commands;
  private boolean atomic;
  private long loadMs;
  private boolean loadFails;
  private boolean held;
  private List<String> nested;
  private List<String> omit = List.of();

  Object runOn(Client base, Loaders loaders) throws LoadException {
    Client cache = eventual ? base.withEventualReads() : base;
    cache = idempotent ? cache.withIdempotentWrites() : cache;
    cache = skipLocal ? cache.withoutLocalCache() : cache;
    return switch (op) {
      case "local_cache_stats" -> json(cache.localCacheStats());
      case "await_change" -> awaitChange(cache);
      case "get" -> text(cache.get(key));
      case "mget" -> partial
          ? cache.mgetPartial(keys).stream().map(Request::json).toList()
          : cache.mget(keys).stream().map(Request::text).toList();
      case "mget_with_ttl" -> cache.mgetWithTtl(keys).stream().map(Request::json).toList();
      case "set" -> cache.set(key, bytes(size == null ? value : "x".repeat(size)), setOptions());
      case "mset" -> mset(cache);
      case "delete" -> cache.delete(keys);
      case "expire" -> cache.expire(key, ttl());
      case "persist" -> cache.persist(key);
      case "increment" -> Long.toString(
          ttlMs == null ? cache.increment(key, delta) : cache.increment(key, delta, ttl()));
      case "eval" -> json(
          cache.eval(readOnly ? Script.of(script).readOnly() : Script.of(script), keys, all(args)));
      case "execute" -> execute(cache);
      case "scan" -> StreamSupport.stream(cache.scan(prefix).spliterator(), false).toList();
      case "delete_prefix" -> cache.deletePrefix(prefix);
      case "fetch" -> fetch(cache);
      case "fetch_many" -> fetchMany(cache, loaders);
      case "loaders" -> loaders.counts(cache.failOpenLoads());
      default -> throw new UnsupportedOperationException(op);
    };
  }

  private String awaitChange(Client cache) {
    long end = System.nanoTime() + Duration.ofSeconds(30).toNanos();
    String read;
    do {
      read = text(cache.get(key));
    } while (value.equals(read) && System.nanoTime() - end < 0);
    return read;
  }

  private SetOptions setOptions() {
    SetOptions options = ttlMs == null ? new SetOptions() : new SetOptions().ttl(ttl());
    options = keepTtl ? options.keepTtl() : options;
    options = ifAbsent ? options.ifAbsent() : options;
    options = ifPresent ? options.ifPresent() : options;
    return ifEquals == null ? options : options.ifEquals(bytes(ifEquals));
  }

  private Object mset(Client cache) {
    Map<String, byte[]> values = new HashMap<>();
    entries.forEach((name, text) -> values.put(name, bytes(text)));
    if (ttlMs == null) {
      cache.mset(values);
    } else {
      cache.mset(values, ttl());
    }
    return null;
  }

  private List<Object> execute(Client cache) {
    List<Command> list = commands.stream().map(Request::command).toList();
    List<Result> results = atomic ? cache.executeAtomically(list) : cache.execute(list);
    return results.stream()
        .map(r -> r.error().isEmpty() ? json(r.value()) : Map.of("error", r.error().get().reason()))
        .toList();
  }

  private Object fetch(Client cache) throws LoadException {
    AtomicBoolean loaded = new AtomicBoolean();
    Loader<LoadException> loader = () -> {
      loaded.set(true);
      sleep();
      if (loadFails) {
        throw new LoadException();
      }
      return bytes(value);
    };
    byte[] result = ttlMs == null ? cache.fetch(key, loader) : cache.fetch(key, ttl(), loader);
    return Map.of("value", text(result), "loaded", loaded.get());
  }

  private Object fetchMany(Client cache, Loaders loaders) throws LoadException {
    List<List<String>> loads = new ArrayList<>();
    BatchLoader<LoadException> loader = missing -> {
      loads.add(missing.stream().sorted().toList());
      loaders.add(1);
      try {
        return load(cache, loaders, missing);
      } finally {
        loaders.add(-1);
      }
    };
    List<byte[]> values =
        ttlMs == null ? cache.fetchMany(keys, loader) : cache.fetchMany(keys, ttl(), loader);
    return Map.of("values", values.stream().map(Request::text).toList(), "loads", loads);
  }

  private Map<String, byte[]> load(Client cache, Loaders loaders, List<String> missing)
      throws LoadException {
    if (held) {
      loaders.awaitFinish();
    }
    sleep();
    if (nested != null) {
      cache.fetchMany(nested, ttl(), inner -> valuesOf("inner ", inner));
    }
    if (loadFails) {
      throw new LoadException();
    }
    return valuesOf(value, missing.stream().filter(each -> !omit.contains(each)).toList());
  }

  private void sleep() throws LoadException {
    try {
      Thread.sleep(loadMs);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new LoadException();
    }
  }

  private static Map<String, byte[]> valuesOf(String start, List<String> names) {
    Map<String, byte[]> values = new HashMap<>();
    names.forEach(name -> values.put(name, bytes(start + name)));
    return values;
  }

  private Duration ttl() {
    return Duration.ofMillis(ttlMs);
  }

  private static Command command(List<String> words) {
    String name = words.isEmpty() ? null : words.get(0);
    return Command.of(name, all(words.stream().skip(1).toList()));
  }

  private static Object json(LocalCacheStats stats) {
    return Map.of("hits", stats.hits(), "misses", stats.misses(), "bytes", stats.bytes());
  }

  private static Object json(KeyResult result) {
    return result.error().isEmpty()
        ? text(result.value())
        : Map.of("error", result.error().get().reason());
  }

  private static Object json(ValueWithTtl found) {
    if (found == null) {
      return null;
    }
    Map<String, Object> fields = new HashMap<>(Map.of("value", text(found.value())));
    fields.put("ttl_ms", found.ttl().map(Duration::toMillis).orElse(null));
    return fields;
  }

  private static Object json(Value value) {
    return switch (value.getKindCase()) {
      case KIND_NOT_SET -> null;
      case INTEGER -> Map.of("integer", Long.toString(value.getInteger()));
      case DATA -> value.getData().toString(ISO_8859_1);
      case STATUS -> value.getStatusBytes().toString(ISO_8859_1);
      case LIST -> value.getList().getValuesList().stream().map(Request::json).toList();
      default -> throw new UnsupportedOperationException("the protocol has no " + value);
    };
  }

  private static Object[] all(List<String> words) {
    return words.stream().map(Request::bytes).toArray();
  }

  private static byte[] bytes(String text) {
    return text == null ? null : text.getBytes(ISO_8859_1);
  }

  private static String text(byte[] bytes) {
    return bytes == null ? null : new String(bytes, ISO_8859_1);
  }
}
