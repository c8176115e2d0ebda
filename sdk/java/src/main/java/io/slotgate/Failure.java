package io.slotgate;

import com.google.protobuf.Any;
import com.google.protobuf.InvalidProtocolBufferException;
import com.google.rpc.ErrorInfo;
import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.Status.Code;
import java.util.Objects;

/**
 * An error as plain data. It becomes a {@link SlotgateException} on the caller's thread, so that
 * the stack trace shows the call.
 */
record Failure(Code code, Reason reason, String message, Throwable cause) {
  static final Failure CLOSED = new Failure(Code.CANCELLED, "the client is closed");
  static final Failure CANCELLED = new Failure(Code.CANCELLED, "the call was cancelled");

  private static final Metadata.Key<byte[]> DETAILS =
      Metadata.Key.of("grpc-status-details-bin", Metadata.BINARY_BYTE_MARSHALLER);

  Failure(Code code, String message) {
    this(code, Reason.UNSPECIFIED, message, null);
  }

  static Failure of(io.slotgate.cache.v1.Error error) {
    Code code = Status.fromCodeValue(error.getCode()).getCode();
    return new Failure(code, Reason.named(error.getReason().name()), error.getMessage(), null);
  }

  /** Returns the error in a status that slotgate made, or null if gRPC or a proxy made it. */
  static Failure fromServer(Status status, Metadata trailers) {
    byte[] details = trailers.get(DETAILS);
    if (details == null) {
      return null;
    }
    try {
      for (Any detail : com.google.rpc.Status.parseFrom(details).getDetailsList()) {
        ErrorInfo info = detail.is(ErrorInfo.class) ? detail.unpack(ErrorInfo.class) : null;
        if (info != null && info.getDomain().equals("slotgate")) {
          Reason reason = Reason.named(info.getReason());
          return new Failure(status.getCode(), reason, status.getDescription(), null);
        }
      }
      return null;
    } catch (InvalidProtocolBufferException e) {
      return null;
    }
  }

  /** Returns the error in a status that gRPC or a proxy made, while it talked to server. */
  static Failure fromTransport(Code code, Status status, Server server) {
    String fallback = status.isOk() ? "the server sent no reply" : status.getCode().name();
    String message = server + ": " + Objects.requireNonNullElse(status.getDescription(), fallback);
    Throwable cause = status.getCause();
    if (cause != null) {
      message += ": " + Objects.requireNonNullElse(cause.getMessage(), cause.toString());
    }
    return new Failure(code, Reason.UNSPECIFIED, message, cause);
  }

  /** Reports whether an RPC that ended with this status was refused before it could start. */
  static boolean isRefusal(Status status) {
    return switch (status.getCode()) {
      case UNAUTHENTICATED, PERMISSION_DENIED, UNIMPLEMENTED -> true;
      default -> false;
    };
  }

  Failure asOutcomeUnknown() {
    if (reason == Reason.OUTCOME_UNKNOWN) {
      return this;
    }
    String text = "the write was sent and may or may not have taken effect: " + message;
    return new Failure(Code.UNKNOWN, Reason.OUTCOME_UNKNOWN, text, cause);
  }

  /** Replaces UNAVAILABLE, which means that no write took effect, once keys have been deleted. */
  Failure afterDeleting(long count) {
    if (count == 0 || code != Code.UNAVAILABLE) {
      return this;
    }
    String text = count + " keys were deleted, and others may remain: " + message;
    return new Failure(Code.UNKNOWN, Reason.OUTCOME_UNKNOWN, text, cause);
  }

  @Override
  public String toString() {
    return (reason == Reason.UNSPECIFIED ? code : reason) + ": " + message;
  }
}
