package io.slotgate;

import com.google.protobuf.Message;
import java.time.Duration;
import java.util.function.Function;

/** A request, the rules for sending it, and the function that makes a result of its response. */
record Operation<T>(
    Rpc rpc, Message request, Effect effect, Duration timeout, Function<Message, T> result) {

  /** What a call does to the data. It decides whether the call may be sent twice. */
  enum Effect {
    READ,
    IDEMPOTENT_WRITE,
    WRITE
  }

  Operation<T> withTimeout(Duration other) {
    return new Operation<>(rpc, request, effect, other, result);
  }

  <U> Operation<U> map(Function<T, U> next) {
    return new Operation<>(rpc, request, effect, timeout, result.andThen(next));
  }
}
