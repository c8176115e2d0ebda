import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gson.Gson;
import com.sun.management.OperatingSystemMXBean;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.lang.management.ManagementFactory;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.ThreadLocalRandom;
import java.util.stream.IntStream;
import java.util.stream.LongStream;

/** Measures reads through one client. ../../README.md has the protocol. */
final class Benchmark {
  private static final String[] KEYS =
      IntStream.range(1_000_000, 1_100_000)
          .mapToObj(i -> "lib:" + Integer.toString(i).substring(1))
          .toArray(String[]::new);
  private static final OperatingSystemMXBean SYSTEM =
      ManagementFactory.getPlatformMXBean(OperatingSystemMXBean.class);

  private final Store store;
  private final int callers;
  private final int batch;
  private final ExecutorService threads;

  private Benchmark(Store store, int callers, int batch) {
    this.store = store;
    this.callers = callers;
    this.batch = batch;
    threads = Executors.newFixedThreadPool(callers);
  }

  public static void main(String[] args) {
    try {
      int callers = Integer.parseInt(args[2]);
      Store store = Store.open(args[0], args[1], callers);
      Benchmark benchmark = new Benchmark(store, callers, Integer.parseInt(args[3]));
      benchmark.read();
      String java = "Java " + System.getProperty("java.version");
      print(Map.of("versions", java + ", " + store.version()));
      BufferedReader in = new BufferedReader(new InputStreamReader(System.in, UTF_8));
      for (String line = in.readLine(); line != null; line = in.readLine()) {
        print(benchmark.round(Double.parseDouble(line)));
      }
      System.exit(0);
    } catch (Exception e) {
      e.printStackTrace();
      System.exit(1);
    }
  }

  private Map<String, Object> round(double seconds)
      throws InterruptedException, ExecutionException {
    long cpuBefore = SYSTEM.getProcessCpuTime();
    long start = System.nanoTime();
    Callable<LongStream> caller = () -> readUntil(start + (long) (seconds * 1e9));
    List<Future<LongStream>> results = threads.invokeAll(Collections.nCopies(callers, caller));
    long elapsed = System.nanoTime() - start;
    long cpu = SYSTEM.getProcessCpuTime() - cpuBefore;

    LongStream.Builder all = LongStream.builder();
    for (Future<LongStream> result : results) {
      result.get().forEach(all);
    }
    long[] latencies = all.build().sorted().toArray();
    return Map.of(
        "keys", (long) latencies.length * batch,
        "seconds", elapsed / 1e9,
        "cpu_seconds", cpu / 1e9,
        "p50_ms", latencies[latencies.length / 2] / 1e6,
        "p99_ms", latencies[(int) (latencies.length * 0.99)] / 1e6);
  }

  /** Returns the time that each call took, in nanoseconds. */
  private LongStream readUntil(long end) {
    LongStream.Builder latencies = LongStream.builder();
    long now = System.nanoTime();
    do {
      long start = now;
      read();
      now = System.nanoTime();
      latencies.add(now - start);
    } while (now - end < 0);
    return latencies.build();
  }

  private void read() {
    List<String> keys = new ArrayList<>(batch);
    for (int i = 0; i < batch; i++) {
      keys.add(KEYS[ThreadLocalRandom.current().nextInt(KEYS.length)]);
    }
    List<byte[]> values =
        batch == 1
            ? Collections.singletonList(store.get().apply(keys.get(0)))
            : store.mget().apply(keys);
    for (int i = 0; i < batch; i++) {
      if (!Arrays.equals(values.get(i), keys.get(i).repeat(10).getBytes(UTF_8))) {
        throw new IllegalStateException("wrong value for " + keys.get(i));
      }
    }
  }

  private static void print(Map<String, Object> line) {
    System.out.println(new Gson().toJson(line));
  }
}
