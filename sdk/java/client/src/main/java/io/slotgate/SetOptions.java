package io.slotgate;

import io.slotgate.cache.v1.SetRequest;
import java.time.Duration;

/**
 * The expiry and the condition of a Set, such as {@code new SetOptions().ttl(minute).ifAbsent()}.
 * It is immutable. A second expiry or a second condition is refused, rather than one ignored.
 */
public final class SetOptions {
  final SetRequest template;

  /** Makes options with no expiry and no condition. */
  public SetOptions() {
    template = SetRequest.getDefaultInstance();
  }

  private SetOptions(SetRequest.Builder request) {
    template = request.build();
  }

  /** Makes the key expire after ttl, which must be positive. */
  public SetOptions ttl(Duration ttl) {
    return new SetOptions(withoutExpiry().setTtl(Arguments.ttl("ttl", ttl)));
  }

  /** Keeps the time to live that the key has. */
  public SetOptions keepTtl() {
    return new SetOptions(withoutExpiry().setKeepTtl(true));
  }

  /** Sets the key only if it does not exist. */
  public SetOptions ifAbsent() {
    return new SetOptions(withoutCondition().setIfAbsent(true));
  }

  /** Sets the key only if it exists. */
  public SetOptions ifPresent() {
    return new SetOptions(withoutCondition().setIfPresent(true));
  }

  /** Sets the key only if it holds expected. */
  public SetOptions ifEquals(byte[] expected) {
    return new SetOptions(withoutCondition().setIfEquals(Arguments.bytes("ifEquals", expected)));
  }

  /** Sets the key only if it holds expected, as UTF-8. */
  public SetOptions ifEquals(String expected) {
    return new SetOptions(withoutCondition().setIfEquals(Arguments.text("ifEquals", expected)));
  }

  private SetRequest.Builder withoutExpiry() {
    if (template.getExpiryCase() != SetRequest.ExpiryCase.EXPIRY_NOT_SET) {
      throw new IllegalArgumentException("options: give only one of ttl and keepTtl");
    }
    return template.toBuilder();
  }

  private SetRequest.Builder withoutCondition() {
    if (template.getConditionCase() != SetRequest.ConditionCase.CONDITION_NOT_SET) {
      throw new IllegalArgumentException(
          "options: give only one of ifAbsent, ifPresent and ifEquals");
    }
    return template.toBuilder();
  }
}
