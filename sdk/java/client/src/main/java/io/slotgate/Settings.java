package io.slotgate;

import io.slotgate.cache.v1.Consistency;
import java.time.Duration;
import java.util.function.Consumer;

/** What the views of one client may differ in. Only {@link #with} changes it, in a copy. */
final class Settings implements Cloneable {
  private static final Duration MAX_RENEWAL = Duration.ofMinutes(5);

  Duration timeout = Duration.ofSeconds(3);
  Consistency consistency = Consistency.CONSISTENCY_UNSPECIFIED;
  boolean idempotent;
  KeyEncoding keys = KeyEncoding.UTF_8;
  boolean readsLocally; // the client has a local cache, and this view does not skip it
  boolean usesLeases = true;
  Duration leaseTtl = Duration.ofSeconds(10);
  boolean renewsLeases = true;
  Duration fetchWait = Duration.ofSeconds(30);

  /** Returns how long a loader may take before another caller takes over. */
  Duration maxLoadTime() {
    return renewsLeases ? MAX_RENEWAL : leaseTtl;
  }

  /** Reports whether the values of reads may be kept. Those of eventual reads never are. */
  boolean tracks() {
    return readsLocally && consistency != Consistency.CONSISTENCY_EVENTUAL;
  }

  Settings with(Consumer<Settings> change) {
    try {
      Settings copy = (Settings) clone();
      change.accept(copy);
      return copy;
    } catch (CloneNotSupportedException e) {
      throw new AssertionError(e);
    }
  }
}
