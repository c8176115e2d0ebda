package io.slotgate;

import io.slotgate.cache.v1.GetRequest;
import io.slotgate.cache.v1.MultiplexRequest;
import io.slotgate.cache.v1.PackedGets;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.function.ToLongFunction;

/** Arranges calls into one message of a stream. */
final class Batch {
  /** Bounds a message of several calls. A call past it is a large call. */
  static final int MAX_SIZE = 64 << 10;

  private static final Comparator<Call<?>> BY_KIND_AND_DEADLINE =
      Comparator.<Call<?>>comparingInt(Batch::packKind)
          .thenComparing((a, b) -> Long.signum(a.deadline - b.deadline));

  private Batch() {}

  /** Returns the message. Register is called once for each call, and returns consecutive ids. */
  static MultiplexRequest encode(
      List<Call<?>> calls, boolean packGets, long now, ToLongFunction<Call<?>> register) {
    MultiplexRequest.Builder message = MultiplexRequest.newBuilder();
    List<Call<?>> gets = new ArrayList<>();
    for (Call<?> call : calls) {
      if (packGets && canBePacked(call)) {
        gets.add(call);
        continue;
      }
      var plain = call.operation.request().toBuilder();
      plain.setId(register.applyAsLong(call)).setTimeout(timeLeft(call, now));
      if (call.trace != null) {
        plain.setTraceparent(call.trace.parent()).setTracestate(call.trace.state());
      }
      message.addCalls(plain);
    }
    gets.sort(BY_KIND_AND_DEADLINE);
    for (int i = 0; i < gets.size(); ) {
      Call<?> first = gets.get(i++);
      PackedGets.Builder pack = startPack(first, register.applyAsLong(first), now);
      for (; i < gets.size() && canJoin(gets.get(i), first, now); i++) {
        register.applyAsLong(gets.get(i));
        pack.addKeys(get(gets.get(i)).getKey());
      }
      message.addPackedGets(pack);
    }
    return message.build();
  }

  /** Encodes calls, so that a new JVM loads that code ahead of its use. Nothing is sent. */
  static Void warmUp(List<Operation<?>> operations) {
    var calls = operations.stream().<Call<?>>map(each -> new Call<>(each, null)).toList();
    encode(calls, true, System.nanoTime(), call -> 1).toByteArray();
    return null;
  }

  private static boolean canBePacked(Call<?> call) {
    boolean sampled = call.trace != null && call.trace.sampled();
    return call.operation.request().hasGet() && !get(call).getWithTtl() && !sampled;
  }

  /** Is equal for Gets that may share a pack. Those of unsampled spans share any one context. */
  private static int packKind(Call<?> call) {
    return 2 * get(call).getConsistencyValue() + (call.trace == null ? 0 : 1);
  }

  /** A pack has the timeout of its first Get, the shortest. No Get loses over 5% of its time. */
  private static boolean canJoin(Call<?> call, Call<?> first, long now) {
    return packKind(call) == packKind(first)
        && call.deadline - first.deadline <= (first.deadline - now) / 20;
  }

  private static PackedGets.Builder startPack(Call<?> first, long id, long now) {
    PackedGets.Builder pack = PackedGets.newBuilder().setFirstId(id).addKeys(get(first).getKey());
    pack.setConsistencyValue(get(first).getConsistencyValue()).setTimeout(timeLeft(first, now));
    if (first.trace != null) {
      pack.setTraceparent(first.trace.parent()).setTracestate(first.trace.state());
    }
    return pack;
  }

  private static GetRequest get(Call<?> call) {
    return call.operation.request().getGet();
  }

  private static com.google.protobuf.Duration timeLeft(Call<?> call, long now) {
    return Arguments.toProto(Duration.ofNanos(call.deadline - now));
  }
}
