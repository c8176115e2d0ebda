package io.slotgate;

import com.google.protobuf.ByteString;
import io.slotgate.cache.v1.Item;
import java.util.Optional;

/** The value of one key of {@link Client#mgetPartial}, or that key's error. */
public final class KeyResult {
  final ByteString found; // null for a miss or a failure
  final Failure failure;

  KeyResult(ByteString found, Failure failure) {
    this.found = found;
    this.failure = failure;
  }

  KeyResult(Item item) {
    this(item.getFound() ? item.getValue() : null,
        item.hasError() ? Failure.of(item.getError()) : null);
  }

  /** Returns the value or null for a miss, or throws the key's {@link SlotgateException}. */
  public byte[] value() {
    if (failure != null) {
      throw new SlotgateException(failure);
    }
    return found == null ? null : found.toByteArray();
  }

  /** Returns the key's error, if it could not be read. */
  public Optional<SlotgateException> error() {
    return Optional.ofNullable(failure).map(SlotgateException::new);
  }
}
