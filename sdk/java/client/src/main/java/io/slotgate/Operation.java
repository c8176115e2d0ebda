package io.slotgate;

import io.slotgate.cache.v1.Call;
import io.slotgate.cache.v1.Reply;
import java.time.Duration;
import java.util.function.Function;

/** A request, the rules for sending it, and the functions that make its result or throw. */
record Operation<T>(Call request, Effect effect, Duration timeout, Tracking tracking,
    Function<Reply, T> onReply, Function<Failure, T> onFailure) {

  /** What a call does to the data. It decides whether the call may be sent twice. */
  enum Effect { READ, IDEMPOTENT_WRITE, WRITE }

  /** Belongs to a Get whose value may be kept, under a binary key. Other operations have null. */
  record Tracking(String key, boolean failFast) {}

  Operation<T> onFailure(Function<Failure, T> other) {
    return new Operation<>(request, effect, timeout, tracking, onReply, other);
  }

  Operation<T> withTimeout(Duration other) {
    return new Operation<>(request, effect, other, tracking, onReply, onFailure);
  }

  <U> Operation<U> map(Function<T, U> next) {
    return new Operation<>(
        request, effect, timeout, tracking, onReply.andThen(next), onFailure.andThen(next));
  }
}
