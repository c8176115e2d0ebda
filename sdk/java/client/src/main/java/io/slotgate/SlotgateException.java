package io.slotgate;

import io.grpc.Status;
import java.time.Duration;
import java.util.Optional;

/**
 * The failure of a call. Its message names the cause and, where one was involved, the node and
 * slot.
 */
public final class SlotgateException extends RuntimeException {
  private static final long serialVersionUID = 1L;

  private final Status.Code code;
  private final Reason reason;
  private final String reply;
  private final Duration retryAfter;

  SlotgateException(Failure failure) {
    super(failure.toString(), failure.cause());
    code = failure.code();
    reason = failure.reason();
    reply = failure.reply();
    retryAfter = failure.retryAfter();
  }

  /** Returns the gRPC status code. {@code UNAVAILABLE} means that no write took effect. */
  public Status.Code code() {
    return code;
  }

  /** Returns the reason, which is never null. */
  public Reason reason() {
    return reason;
  }

  /** Returns the error reply of a script or command, or an empty string for any other cause. */
  public String reply() {
    return reply;
  }

  /** Returns how long to wait before the call would pass, if the caller's quota refused it. */
  public Optional<Duration> retryAfter() {
    return Optional.ofNullable(retryAfter).filter(wait -> !wait.isZero());
  }
}
