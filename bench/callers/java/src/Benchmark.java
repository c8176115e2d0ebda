import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gson.Gson;
import com.sun.management.OperatingSystemMXBean;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.lang.management.ManagementFactory;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.stream.LongStream;
import redis.clients.jedis.exceptions.JedisException;

/** Measures a workload on one client. ../../README.md has the protocol. */
final class Benchmark {
  private static final OperatingSystemMXBean SYSTEM =
      ManagementFactory.getPlatformMXBean(OperatingSystemMXBean.class);

  private final Store store;
  private final Workload workload;
  private final int callers;
  private final ExecutorService threads;

  private Benchmark(String client, String address, String kind, int number) {
    boolean unique = kind.equals("unique");
    boolean application = kind.equals("application");
    callers = unique || application ? 1 : Integer.parseInt(kind);
    store = unique
        ? Store.open(client, address, callers, 1 << 20)
        : Store.open(client, address, callers);
    workload = application
        ? new Application(store, number)
        : new Reader(store, unique ? 1 : number, unique);
    threads = Executors.newFixedThreadPool(callers);
  }

  public static void main(String[] args) {
    try {
      Benchmark benchmark = new Benchmark(args[0], args[1], args[2], Integer.parseInt(args[3]));
      benchmark.workload.warmUp();
      String java = "Java " + System.getProperty("java.version");
      print(Map.of("versions", java + ", " + benchmark.store.version()));
      BufferedReader in = new BufferedReader(new InputStreamReader(System.in, UTF_8));
      for (String line = in.readLine(); line != null; line = in.readLine()) {
        print(benchmark.round(Double.parseDouble(line)));
      }
      System.exit(0);
    } catch (JedisException e) { // Such as its refusal of a local cache before Redis 7.4.
      System.err.println(args[0] + ": " + e + (e.getCause() == null ? "" : ": " + e.getCause()));
      System.exit(1);
    } catch (Exception e) {
      e.printStackTrace();
      System.exit(1);
    }
  }

  private Map<String, Object> round(double seconds)
      throws InterruptedException, ExecutionException {
    Store.Lookups before = store.lookups() == null ? null : store.lookups().get();
    long cpuBefore = SYSTEM.getProcessCpuTime();
    long start = System.nanoTime();
    Callable<LongStream> caller = () -> runUntil(start + (long) (seconds * 1e9));
    List<Future<LongStream>> results = threads.invokeAll(Collections.nCopies(callers, caller));
    long elapsed = System.nanoTime() - start;
    long cpu = SYSTEM.getProcessCpuTime() - cpuBefore;

    LongStream.Builder all = LongStream.builder();
    for (Future<LongStream> result : results) {
      result.get().forEach(all);
    }
    long[] latencies = all.build().sorted().toArray();
    Map<String, Object> line = new HashMap<>(workload.endRound(latencies.length));
    line.putAll(Map.of(
        "seconds", elapsed / 1e9,
        "cpu_seconds", cpu / 1e9,
        "p50_ms", latencies[latencies.length / 2] / 1e6,
        "p99_ms", latencies[(int) (latencies.length * 0.99)] / 1e6));
    if (before != null) {
      Store.Lookups after = store.lookups().get();
      line.put("hits", after.hits() - before.hits());
      line.put("misses", after.misses() - before.misses());
    }
    return line;
  }

  /** Returns the time that each request took, in nanoseconds. */
  private LongStream runUntil(long end) {
    LongStream.Builder latencies = LongStream.builder();
    long now = System.nanoTime();
    do {
      long start = now;
      workload.request();
      now = System.nanoTime();
      latencies.add(now - start);
      if (workload.afterRequest()) {
        now = System.nanoTime();
      }
    } while (now - end < 0);
    return latencies.build();
  }

  private static void print(Map<String, Object> line) {
    System.out.println(new Gson().toJson(line));
  }
}
