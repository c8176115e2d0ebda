package io.slotgate;

import com.google.protobuf.Any;
import com.google.protobuf.InvalidProtocolBufferException;
import com.google.protobuf.Message;
import com.google.rpc.ErrorInfo;
import com.google.rpc.RetryInfo;
import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.Status.Code;
import io.grpc.protobuf.StatusProto;
import io.slotgate.Target.Endpoint;
import java.time.Duration;
import java.util.Objects;
import java.util.Set;

/**
 * An error as plain data. It becomes a {@link SlotgateException} on the caller's thread, so that
 * the stack trace shows the call. retryAfter is zero unless a quota refused the call.
 */
record Failure(
    Code code, Reason reason, String message, String reply, Duration retryAfter, Throwable cause) {
  static final Failure CLOSED = new Failure(Code.CANCELLED, "the client is closed");
  static final Failure CANCELLED = new Failure(Code.CANCELLED, "the call was cancelled");
  static final Failure DRAINING =
      new Failure(Code.UNAVAILABLE, Reason.DRAINING, "the server is draining");
  static final Failure FILL_PENDING = new Failure(Code.DEADLINE_EXCEEDED, Reason.FILL_PENDING,
      "time ran out while another caller was loading a value");
  static final Failure WRONG_REPLY = new Failure(Code.INTERNAL, "the reply does not fit the call");
  private static final Set<Code> REFUSALS =
      Set.of(Code.UNAUTHENTICATED, Code.PERMISSION_DENIED, Code.UNIMPLEMENTED);

  Failure(Code code, String message) {
    this(code, message, null);
  }

  Failure(Code code, String message, Throwable cause) {
    this(code, Reason.UNSPECIFIED, message, "", Duration.ZERO, cause);
  }

  Failure(Code code, Reason reason, String message) {
    this(code, reason, message, "", Duration.ZERO, null);
  }

  static Failure of(io.slotgate.cache.v1.Error error) {
    Code code = Status.fromCodeValue(error.getCode()).getCode();
    Reason reason = Reason.named(error.getReason().name());
    Duration retryAfter = Arguments.fromProto(error.getRetryAfter());
    return new Failure(code, reason, error.getMessage(), error.getReply(), retryAfter, null);
  }

  /** Returns why a stream ended. The code is UNAVAILABLE unless the client was refused. */
  static Failure of(Status status, Metadata trailers, Endpoint server) {
    String fallback = status.isOk() ? "the server sent no reply" : status.getCode().name();
    String message = Objects.requireNonNullElse(status.getDescription(), fallback);
    ErrorInfo info = detail(status, trailers, ErrorInfo.getDefaultInstance());
    if (info.getDomain().equals("slotgate")) { // Otherwise gRPC or a proxy made the status.
      RetryInfo retry = detail(status, trailers, RetryInfo.getDefaultInstance());
      return new Failure(status.getCode(), Reason.named(info.getReason()), message, "",
          Arguments.fromProto(retry.getRetryDelay()), null);
    }
    Throwable cause = status.getCause();
    if (cause != null) {
      message += ": " + Objects.requireNonNullElse(cause.getMessage(), cause.toString());
    }
    Code code = REFUSALS.contains(status.getCode()) ? status.getCode() : Code.UNAVAILABLE;
    return new Failure(code, server + ": " + message, cause);
  }

  static Failure needsUpgrade(io.slotgate.cache.v1.Call request) {
    String what = "the server is too old for this " + request.getRequestCase() + " call";
    return new Failure(Code.UNIMPLEMENTED, what + ": upgrade the servers before the libraries");
  }

  /** Returns the detail of a status that has the type of empty, or else empty. */
  private static <M extends Message> M detail(Status status, Metadata trailers, M empty) {
    try {
      for (Any detail : StatusProto.fromStatusAndTrailers(status, trailers).getDetailsList()) {
        if (detail.isSameTypeAs(empty)) {
          return detail.unpackSameTypeAs(empty);
        }
      }
      return empty;
    } catch (InvalidProtocolBufferException | IllegalArgumentException e) {
      return empty;
    }
  }

  /** Reports whether a server or a shard did not answer. */
  boolean isOutage() {
    return code == Code.UNAVAILABLE
        || code == Code.DEADLINE_EXCEEDED
        || reason == Reason.OUTCOME_UNKNOWN;
  }

  boolean claimsNothingRan() {
    return code == Code.UNAVAILABLE || reason == Reason.OVERLOADED;
  }

  /** Returns the same cause under another code and reason, with prefix before its message. */
  Failure as(Code otherCode, Reason otherReason, String prefix) {
    return new Failure(otherCode, otherReason, prefix + message, reply, retryAfter, cause);
  }

  Failure asOutcomeUnknown() {
    String prefix = "the write was sent and may or may not have taken effect: ";
    return reason == Reason.OUTCOME_UNKNOWN
        ? this
        : as(Code.UNKNOWN, Reason.OUTCOME_UNKNOWN, prefix);
  }

  /** Throws this failure. The result type lets it stand in for a function that returns one. */
  <T> T raise() {
    throw new SlotgateException(this);
  }

  @Override
  public String toString() {
    return (reason == Reason.UNSPECIFIED ? code : reason) + ": " + message;
  }
}
