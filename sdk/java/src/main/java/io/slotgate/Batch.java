package io.slotgate;

import com.google.protobuf.Duration;
import io.slotgate.cache.v1.Call;
import io.slotgate.cache.v1.GetRequest;
import io.slotgate.cache.v1.MultiplexRequest;
import io.slotgate.cache.v1.PackedGets;
import java.util.ArrayList;
import java.util.List;
import java.util.function.ToLongFunction;

/** Arranges calls into one message of a Multiplex stream. */
final class Batch {
  /** The size at which a message is full, and from which a call is sent as a unary RPC. */
  static final int MAX_SIZE = 64 << 10;

  /** The most that an id, a timeout and framing add to a call. */
  static final int CALL_OVERHEAD = 40;

  private final boolean packsGets;
  private final long now;
  private final List<PendingCall<?>> plain = new ArrayList<>();
  private final List<GetGroup> groups = new ArrayList<>();

  Batch(boolean packsGets, long now) {
    this.packsGets = packsGets;
    this.now = now;
  }

  void add(PendingCall<?> call) {
    if (!packsGets
        || call.trace != null
        || !(call.operation.request() instanceof GetRequest get)
        || get.getWithTtl()) {
      plain.add(call);
      return;
    }
    for (GetGroup group : groups) {
      if (group.tryAdd(call, get.getConsistencyValue(), timeLeft(call))) {
        return;
      }
    }
    groups.add(new GetGroup(call, get.getConsistencyValue(), timeLeft(call)));
  }

  /** Returns the message. Register is called once for each call, and returns consecutive ids. */
  MultiplexRequest build(ToLongFunction<PendingCall<?>> register) {
    MultiplexRequest.Builder message = MultiplexRequest.newBuilder();
    for (PendingCall<?> call : plain) {
      Call.Builder entry = call.operation.rpc().toCall(call.operation.request());
      entry.setId(register.applyAsLong(call)).setTimeout(duration(timeLeft(call)));
      if (call.trace != null) {
        entry.setTraceparent(call.trace.parent()).setTracestate(call.trace.state());
      }
      message.addCalls(entry);
    }
    for (GetGroup group : groups) {
      PackedGets.Builder packed = PackedGets.newBuilder();
      packed.setConsistencyValue(group.consistency).setTimeout(duration(group.shortest));
      for (PendingCall<?> call : group.calls) {
        long id = register.applyAsLong(call);
        if (packed.getKeysCount() == 0) {
          packed.setFirstId(id);
        }
        packed.addKeys(((GetRequest) call.operation.request()).getKey());
      }
      message.addPackedGets(packed);
    }
    return message.build();
  }

  private long timeLeft(PendingCall<?> call) {
    return Math.max(call.deadline - now, 1);
  }

  private static Duration duration(long nanos) {
    return Arguments.toProto(java.time.Duration.ofNanos(nanos));
  }

  /** Gets of one consistency whose remaining times are within 5% of each other. */
  private static final class GetGroup {
    final List<PendingCall<?>> calls = new ArrayList<>();
    final int consistency;
    long shortest;
    long longest;

    GetGroup(PendingCall<?> first, int consistency, long timeLeft) {
      this.consistency = consistency;
      shortest = timeLeft;
      longest = timeLeft;
      calls.add(first);
    }

    boolean tryAdd(PendingCall<?> call, int callConsistency, long timeLeft) {
      long min = Math.min(shortest, timeLeft);
      long max = Math.max(longest, timeLeft);
      if (callConsistency != consistency || max - min > max / 20) {
        return false;
      }
      shortest = min;
      longest = max;
      return calls.add(call);
    }
  }
}
