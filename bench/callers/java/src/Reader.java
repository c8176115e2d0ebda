import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ThreadLocalRandom;

/** Reads batches of keys: at random, or in order if it has one caller. */
final class Reader implements Workload {
  private final String[] keys = Workload.keys("lib:");
  private final Store store;
  private final int batch;
  private final boolean inOrder;
  private int last;

  Reader(Store store, int batch, boolean inOrder) {
    this.store = store;
    this.batch = batch;
    this.inOrder = inOrder;
  }

  @Override
  public void request() {
    if (batch == 1) {
      String key = nextKey();
      Workload.check(key, store.get().apply(key), 10, 100);
      return;
    }
    List<String> picked = new ArrayList<>(batch);
    for (int i = 0; i < batch; i++) {
      picked.add(nextKey());
    }
    List<byte[]> values = store.mget().apply(picked);
    for (int i = 0; i < batch; i++) {
      Workload.check(picked.get(i), values.get(i), 10, 100);
    }
  }

  @Override
  public Map<String, Object> endRound(long requests) {
    return Map.of("keys", requests * batch);
  }

  private String nextKey() {
    if (!inOrder) {
      return keys[ThreadLocalRandom.current().nextInt(KEY_COUNT)];
    }
    last = (last + 1) % KEY_COUNT;
    return keys[last];
  }
}
