package io.slotgate;

import java.time.Duration;
import java.util.Optional;

/**
 * A value and its remaining time to live.
 *
 * @param value the key's bytes
 * @param ttl empty if the key does not expire
 */
public record ValueWithTtl(byte[] value, Optional<Duration> ttl) {}
