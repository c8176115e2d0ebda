package io.slotgate;

import io.slotgate.cache.v1.Value;
import java.util.Optional;

/** The reply to one command of several, or that command's error. */
public final class Result {
  private final io.slotgate.cache.v1.Result message;

  Result(io.slotgate.cache.v1.Result message) {
    this.message = message;
  }

  /** Returns the reply, or throws the command's {@link SlotgateException}. */
  public Reply reply() {
    return Reply.of(value());
  }

  /** Is like {@link #reply}, and returns the contract's message. */
  public Value value() {
    if (message.hasError()) {
      throw error().orElseThrow();
    }
    return message.getValue();
  }

  /** Returns the command's error, if it failed. */
  public Optional<SlotgateException> error() {
    return message.hasError()
        ? Optional.of(new SlotgateException(Failure.of(message.getError())))
        : Optional.empty();
  }
}
