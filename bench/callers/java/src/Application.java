import static java.nio.charset.StandardCharsets.US_ASCII;

import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.SplittableRandom;
import java.util.stream.IntStream;

/** One caller of requests that read five keys, of which a few are far more popular than others. */
final class Application implements Workload {
  private static final int GETS_PER_REQUEST = 5;
  private static final int WARM_UP_CALLS = 30_000;

  // A value is its key KEY_REPEATS times, and from TIME_AT on the time of its write.
  private static final int KEY_REPEATS = 20;
  private static final int TIME_AT = 200;
  private static final int TIME_DIGITS = 24;

  private final String[] keys = Workload.keys("app:");
  private final double[] summedWeights =
      IntStream.rangeClosed(1, KEY_COUNT).mapToDouble(n -> Math.pow(n, -1.2)).toArray();
  private final SplittableRandom random = new SplittableRandom();
  private final Store store;
  private final double writeShare; // of the requests
  private long writes;

  // The hottest key's last value, when that was last read, and the delays seen, in microseconds.
  private byte[] hottest;
  private long hottestRead;
  private final List<Long> delays = new ArrayList<>();

  Application(Store store, int writePercent) {
    this.store = store;
    writeShare = (double) GETS_PER_REQUEST * writePercent / (100 - writePercent);
    for (int i = 1; i < KEY_COUNT; i++) {
      summedWeights[i] += summedWeights[i - 1];
    }
  }

  @Override
  public void request() {
    for (int i = 0; i < GETS_PER_REQUEST; i++) {
      int rank = drawRank();
      long began = rank == 0 ? micros() : 0;
      byte[] value = store.get().apply(keys[rank]);
      Workload.check(keys[rank], value, KEY_REPEATS, TIME_AT + TIME_DIGITS);
      if (rank == 0) {
        recordHottest(value, began);
      }
    }
  }

  @Override
  public boolean afterRequest() {
    if (random.nextDouble() >= writeShare) {
      return false;
    }
    String key = keys[drawRank()];
    String time = Long.toString(micros());
    String value = key.repeat(KEY_REPEATS) + "0".repeat(TIME_DIGITS - time.length()) + time;
    store.set().accept(key, value.getBytes(US_ASCII));
    writes++;
    return true;
  }

  @Override
  public void warmUp() {
    for (int gets = 0; gets + writes < WARM_UP_CALLS; gets += GETS_PER_REQUEST) {
      request();
      afterRequest();
    }
    endRound(0);
  }

  @Override
  public Map<String, Object> endRound(long requests) {
    Collections.sort(delays);
    long stale = delays.isEmpty() ? 0 : delays.get((int) (delays.size() * 0.99));
    long calls = requests * GETS_PER_REQUEST + writes;
    delays.clear();
    writes = 0;
    return Map.of("keys", calls, "stale_p99_ms", stale / 1e3);
  }

  private int drawRank() {
    int at = Arrays.binarySearch(summedWeights, random.nextDouble(summedWeights[KEY_COUNT - 1]));
    return at < 0 ? -at - 1 : at;
  }

  private void recordHottest(byte[] value, long began) {
    if (hottest != null && !Arrays.equals(value, hottest)) {
      long written = Long.parseLong(new String(value, TIME_AT, TIME_DIGITS, US_ASCII));
      delays.add(Math.max(0, hottestRead - written));
    }
    hottest = value;
    hottestRead = began;
  }

  private static long micros() {
    Instant now = Instant.now();
    return now.getEpochSecond() * 1_000_000 + now.getNano() / 1000;
  }
}
