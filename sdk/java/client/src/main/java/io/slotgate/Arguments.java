package io.slotgate;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.ByteString;
import java.math.BigDecimal;
import java.time.Duration;

/** Checks and converts what callers pass. Each error names the argument. */
final class Arguments {
  private static final Duration MAX_TTL = Duration.ofDays(10_000 * 365L);

  /** Longer timeouts mean the same, and would overflow a count of nanoseconds. */
  private static final Duration MAX_TIMEOUT = Duration.ofDays(365);

  private Arguments() {}

  static com.google.protobuf.Duration ttl(String name, Duration ttl) {
    if (positive(name, ttl).compareTo(MAX_TTL) > 0) {
      throw new IllegalArgumentException(name + ": must be at most 10,000 years");
    }
    return toProto(ttl);
  }

  static Duration timeout(String name, Duration timeout) {
    return positive(name, timeout).compareTo(MAX_TIMEOUT) > 0 ? MAX_TIMEOUT : timeout;
  }

  static long notNegative(String name, long number) {
    if (number < 0) {
      throw new IllegalArgumentException(name + ": must not be negative; got " + number);
    }
    return number;
  }

  static com.google.protobuf.Duration toProto(Duration duration) {
    return com.google.protobuf.Duration.newBuilder()
        .setSeconds(duration.getSeconds())
        .setNanos(duration.getNano())
        .build();
  }

  static Duration fromProto(com.google.protobuf.Duration duration) {
    return Duration.ofSeconds(duration.getSeconds(), duration.getNanos());
  }

  /** Returns a copy, so that the caller may reuse its array at once. */
  static ByteString bytes(String name, byte[] bytes) {
    return ByteString.copyFrom(requireNonNull(bytes, name));
  }

  /** Returns text as UTF-8. */
  static ByteString text(String name, String text) {
    ByteString encoded = ByteString.copyFromUtf8(requireNonNull(text, name));
    // Java encodes half of a surrogate pair as "?", which would give two keys the same bytes.
    if (!encoded.toStringUtf8().equals(text)) {
      throw new IllegalArgumentException(name + ": has half of a surrogate pair");
    }
    return encoded;
  }

  /** Returns an argument of a command or script. */
  static ByteString word(String name, Object word) {
    if (requireNonNull(word, name) instanceof byte[] bytes) {
      return bytes(name, bytes);
    } else if (word instanceof BigDecimal decimal) {
      return text(name, decimal.toPlainString());
    } else if (word instanceof CharSequence || word instanceof Number) {
      return text(name, word.toString());
    }
    throw new IllegalArgumentException(
        name + ": want a String, a byte[] or a Number; got a " + word.getClass().getName());
  }

  private static Duration positive(String name, Duration duration) {
    if (requireNonNull(duration, name).isNegative() || duration.isZero()) {
      throw new IllegalArgumentException(name + ": must be positive; got " + duration);
    }
    return duration;
  }
}
