package io.slotgate;

import io.slotgate.cache.v1.Consistency;
import java.time.Duration;

/** What the views of one client may differ in. */
record Settings(
    Duration timeout,
    Consistency consistency,
    boolean idempotent,
    KeyEncoding keys,
    Duration leaseTtl,
    Duration leaseWait) {

  static final Settings DEFAULT =
      new Settings(
          Duration.ofSeconds(3),
          Consistency.CONSISTENCY_UNSPECIFIED,
          false,
          KeyEncoding.UTF_8,
          Duration.ofSeconds(10),
          Duration.ofSeconds(30));

  Settings withTimeout(Duration other) {
    Duration checked = Arguments.timeout("timeout", other);
    return new Settings(checked, consistency, idempotent, keys, leaseTtl, leaseWait);
  }

  Settings withEventualReads() {
    Consistency eventual = Consistency.CONSISTENCY_EVENTUAL;
    return new Settings(timeout, eventual, idempotent, keys, leaseTtl, leaseWait);
  }

  Settings withIdempotentWrites() {
    return new Settings(timeout, consistency, true, keys, leaseTtl, leaseWait);
  }

  Settings withBinaryKeys() {
    return new Settings(timeout, consistency, idempotent, KeyEncoding.BINARY, leaseTtl, leaseWait);
  }

  Settings withLease(Duration ttl, Duration wait) {
    Duration checkedTtl = Arguments.timeout("ttl", ttl);
    Duration checkedWait = Arguments.timeout("wait", wait);
    return new Settings(timeout, consistency, idempotent, keys, checkedTtl, checkedWait);
  }
}
