package io.slotgate;

import com.google.protobuf.ByteString;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;

/** The keys that callers of one client are loading, so that each has one load at a time. */
final class SharedLoads {
  /**
   * One caller's work on a missing key. It does not change once it has ended. If it ends with no
   * error and is not current, its followers read the key again.
   */
  static final class Load {
    final CompletableFuture<Void> ended = new CompletableFuture<>();
    Throwable error; // of the loader
    boolean isCurrent; // followers may take the value
    ByteString value;
    private final FetchKey leader;
    private boolean isLoaded; // its loader has returned
    private boolean isWritten; // the client wrote the key before that

    private Load(FetchKey leader) {
      this.leader = leader;
    }
  }

  /**
   * Waits for another caller's load. One that came late, after the loader had returned, may have
   * seen a write that came after the value was stored.
   */
  record Follower(FetchKey key, Load load, boolean late) {}

  /** The keys whose loads a fetch leads, and must end, and those that other callers lead. */
  record Roles(List<FetchKey> led, List<Follower> followers) {}

  private final Map<ByteString, Load> loads = new HashMap<>();

  synchronized boolean isEmpty() {
    return loads.isEmpty();
  }

  synchronized Roles join(List<FetchKey> keys) {
    Roles roles = new Roles(new ArrayList<>(), new ArrayList<>());
    for (FetchKey key : keys) {
      Load load = loads.get(key.bytes);
      if (load != null) {
        roles.followers.add(new Follower(key, load, load.isLoaded));
      } else {
        key.led = new Load(key);
        loads.put(key.bytes, key.led);
        roles.led.add(key);
      }
    }
    return roles;
  }

  /** Records that the keys' loader has ended, with an error for their followers or null. */
  synchronized void loaded(List<FetchKey> keys, Throwable error) {
    for (FetchKey key : keys) {
      if (key.led != null) {
        key.led.isLoaded = true;
        key.led.error = error;
      }
    }
  }

  /** Offers values to followers. Without an intact lease, not those that the client overwrote. */
  synchronized void share(List<FetchKey> keys, boolean leaseWasIntact) {
    for (FetchKey key : keys) {
      if (key.led != null && (leaseWasIntact || !key.led.isWritten)) {
        key.led.isCurrent = true;
        key.led.value = key.value;
      }
    }
  }

  /** Wakes the followers of those keys that are still led. */
  void end(List<FetchKey> keys) {
    remove(keys).forEach(load -> load.ended.complete(null)); // Outside the lock: it runs code.
  }

  void endAll() {
    end(leaders());
  }

  /** Records the client's own write of the keys. */
  synchronized void written(List<ByteString> keys) {
    for (ByteString key : keys) {
      Load load = loads.get(key);
      if (load != null && !load.isLoaded) {
        load.isWritten = true;
      }
    }
  }

  /** Records a write that may have changed any key. */
  synchronized void allWritten() {
    written(List.copyOf(loads.keySet()));
  }

  private synchronized List<FetchKey> leaders() {
    return loads.values().stream().map(load -> load.leader).toList();
  }

  private synchronized List<Load> remove(List<FetchKey> keys) {
    List<Load> removed = new ArrayList<>();
    for (FetchKey key : keys) {
      if (key.led != null) {
        removed.add(loads.remove(key.bytes));
        key.led = null;
      }
    }
    return removed;
  }
}
