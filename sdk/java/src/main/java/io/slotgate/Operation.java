package io.slotgate;

import com.google.protobuf.Message;
import java.time.Duration;
import java.util.function.Function;
import java.util.function.UnaryOperator;

/** A request, the rules for sending it, and the functions that make its result and its error. */
record Operation<T>(
    Rpc rpc,
    Message request,
    Effect effect,
    Duration timeout,
    Function<Message, T> result,
    UnaryOperator<Failure> error) {

  /** What a call does to the data. It decides whether the call may be sent twice. */
  enum Effect {
    READ,
    IDEMPOTENT_WRITE,
    WRITE
  }

  Operation(
      Rpc rpc, Message request, Effect effect, Duration timeout, Function<Message, T> result) {
    this(rpc, request, effect, timeout, result, UnaryOperator.identity());
  }

  Operation<T> withError(UnaryOperator<Failure> other) {
    return new Operation<>(rpc, request, effect, timeout, result, other);
  }

  Operation<T> withTimeout(Duration other) {
    return new Operation<>(rpc, request, effect, other, result, error);
  }

  <U> Operation<U> map(Function<T, U> next) {
    return new Operation<>(rpc, request, effect, timeout, result.andThen(next), error);
  }
}
