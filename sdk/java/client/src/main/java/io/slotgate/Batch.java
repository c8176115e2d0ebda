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

  private static final Comparator<Call<?>> BY_KIND =
      Comparator.<Call<?>>comparingInt(Batch::packKind).thenComparing(Batch::sampledSpan);
  private static final Comparator<Call<?>> BY_KIND_AND_DEADLINE =
      BY_KIND.thenComparing((a, b) -> Long.signum(a.deadline - b.deadline));

  /** What the stream does with Gets. */
  enum Gets { PLAIN, PACKED, TRACKED }

  private Batch() {}

  /** Returns the message. Register is called once for each call, and returns consecutive ids. */
  static MultiplexRequest encode(
      List<Call<?>> calls, Gets mode, long now, ToLongFunction<Call<?>> register) {
    MultiplexRequest.Builder message = MultiplexRequest.newBuilder();
    List<Call<?>> gets = new ArrayList<>();
    for (Call<?> call : calls) {
      if (canBePacked(call, mode)) {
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
      if (mode == Gets.TRACKED && first.operation.tracking() != null) {
        pack.setTrack(true).setFailFast(first.operation.tracking().failFast());
      }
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
    encode(calls, Gets.PACKED, System.nanoTime(), call -> 1).toByteArray();
    return null;
  }

  /** A sampled Get is packed only to be tracked. */
  private static boolean canBePacked(Call<?> call, Gets mode) {
    if (mode == Gets.PLAIN || !call.operation.request().hasGet() || get(call).getWithTtl()) {
      return false;
    }
    return sampledSpan(call).isEmpty() || mode == Gets.TRACKED && call.operation.tracking() != null;
  }

  /** Is equal for Gets that may share a pack. Those of unsampled spans share any one context. */
  private static int packKind(Call<?> call) {
    var tracking = call.operation.tracking();
    int kind = 2 * get(call).getConsistencyValue() + (call.trace == null ? 0 : 1);
    return 3 * kind + (tracking == null ? 0 : tracking.failFast() ? 1 : 2);
  }

  private static String sampledSpan(Call<?> call) {
    return call.trace != null && call.trace.sampled() ? call.trace.parent() : "";
  }

  /** A pack has the timeout of its first Get, the shortest. No Get loses over 5% of its time. */
  private static boolean canJoin(Call<?> call, Call<?> first, long now) {
    return BY_KIND.compare(call, first) == 0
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
