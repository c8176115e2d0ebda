package io.slotgate;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import com.google.protobuf.ByteString;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/**
 * The values that one stream has read with tracking, and the marks of the reads under way. Keys are
 * {@linkplain KeyEncoding#toBinary binary}, and times are those of System.nanoTime.
 */
final class LocalCache {
  /** About the memory that an entry takes besides the bytes of its key and value. */
  private static final int ENTRY_BYTES = 160;

  private static final long MIN_PING_INTERVAL = MILLISECONDS.toNanos(100);

  private record Entry(ByteString value, long size, long until) {}

  private final long limit;
  private final Runnable ping;

  /** The least recently used is the first. */
  private final Map<String, Entry> entries = new LinkedHashMap<>(16, 0.75f, true);

  /**
   * Has, for a key, the call whose reply may be kept. Whatever makes the key's value doubtful
   * removes the mark, so a reply that a report has overtaken is not kept.
   */
  private final Map<String, Call<?>> marks = new HashMap<>();

  private long trustedUntil = System.nanoTime();
  private long pingAt = trustedUntil;
  private long hits;
  private long misses;
  private long bytes;

  /** Makes a cache that runs ping, which must not block, when its trust should be renewed. */
  LocalCache(long limit, Runnable ping) {
    this.limit = limit;
    this.ping = ping;
  }

  /** Returns the value that is kept for key, or null. */
  synchronized ByteString get(String key, long now) {
    if (now - pingAt > 0) {
      pingAt = now + MIN_PING_INTERVAL;
      ping.run();
    }
    Entry entry = entries.get(key);
    if (entry != null && now - trustedUntil < 0) {
      if (now - entry.until < 0) {
        hits++;
        return entry.value;
      }
      remove(key);
    }
    misses++;
    return null;
  }

  /** Records the answer to a ping that was sent at that time. */
  synchronized void trust(long sent, long period) {
    trustedUntil = sent + period;
    pingAt = sent + period / 3;
  }

  /** An earlier Get keeps its mark, or a key that is read all the time would never be kept. */
  synchronized void mark(String key, Call<?> call) {
    marks.putIfAbsent(key, call);
  }

  /** Ends the mark of a Get. If it was still there, the value is kept, unless that is null. */
  synchronized void unmark(String key, Call<?> call, ByteString value, long until) {
    if (!marks.remove(key, call)) {
      return;
    }
    remove(key);
    if (value == null) {
      return;
    }
    Entry entry = new Entry(value, (long) ENTRY_BYTES + key.length() + value.size(), until);
    if (entry.size <= limit / 8) {
      entries.put(key, entry);
      bytes += entry.size;
    }
    while (bytes > limit) {
      remove(entries.keySet().iterator().next());
    }
  }

  synchronized void drop(List<ByteString> keys) {
    for (ByteString each : keys) {
      String key = KeyEncoding.BINARY.decode(each);
      marks.remove(key);
      remove(key);
    }
  }

  synchronized void dropAll() {
    marks.clear();
    entries.clear();
    bytes = 0;
  }

  synchronized LocalCacheStats stats() {
    return new LocalCacheStats(hits, misses, bytes);
  }

  private void remove(String key) {
    Entry entry = entries.remove(key);
    if (entry != null) {
      bytes -= entry.size;
    }
  }
}
