package io.slotgate;

import io.slotgate.cache.v1.Call;
import io.slotgate.cache.v1.Reply;
import java.time.Duration;
import java.util.function.Function;

/** A request, the rules for sending it, and the functions that make its result or throw. */
record Operation<T>(Call request, Effect effect, Duration timeout,
    Function<Reply, T> onReply, Function<Failure, T> onFailure) {

  /** What a call does to the data. It decides whether the call may be sent twice. */
  enum Effect { READ, IDEMPOTENT_WRITE, WRITE }

  Operation<T> onFailure(Function<Failure, T> other) {
    return new Operation<>(request, effect, timeout, onReply, other);
  }

  Operation<T> withTimeout(Duration other) {
    return new Operation<>(request, effect, other, onReply, onFailure);
  }

  <U> Operation<U> map(Function<T, U> next) {
    return new Operation<>(
        request, effect, timeout, onReply.andThen(next), onFailure.andThen(next));
  }
}
