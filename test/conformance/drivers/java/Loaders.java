import java.util.Map;
import java.util.concurrent.CompletableFuture;

/** The outer loaders of one client's fetch_many calls. */
final class Loaders {
  private final CompletableFuture<Void> finished = new CompletableFuture<>();
  private int started;
  private int running;
  private int most;

  void finish() {
    finished.complete(null);
  }

  void awaitFinish() {
    finished.join();
  }

  synchronized void add(int change) {
    started += Math.max(change, 0);
    running += change;
    most = Math.max(most, running);
  }

  synchronized Map<String, Number> counts(long failedOpen) {
    return Map.of("started", started, "running", running, "most", most, "failed_open", failedOpen);
  }
}
