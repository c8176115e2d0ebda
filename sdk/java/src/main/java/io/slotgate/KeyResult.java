package io.slotgate;

import io.slotgate.cache.v1.Item;
import java.util.Optional;

/** The value of one key of {@link Client#mgetPartial}, or that key's error. */
public final class KeyResult {
  private final Item item;

  KeyResult(Item item) {
    this.item = item;
  }

  /** Returns the value or null for a miss, or throws the key's {@link SlotgateException}. */
  public byte[] value() {
    if (item.hasError()) {
      throw error().orElseThrow();
    }
    return item.getFound() ? item.getValue().toByteArray() : null;
  }

  /** Returns the key's error, if it could not be read. */
  public Optional<SlotgateException> error() {
    return item.hasError()
        ? Optional.of(new SlotgateException(Failure.of(item.getError())))
        : Optional.empty();
  }
}
