package io.slotgate;

import io.grpc.ClientCall;
import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.Status.Code;
import io.slotgate.Target.Endpoint;
import io.slotgate.cache.v1.GetResponse;
import io.slotgate.cache.v1.MultiplexRequest;
import io.slotgate.cache.v1.MultiplexResponse;
import io.slotgate.cache.v1.PingRequest;
import io.slotgate.cache.v1.Reply;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.function.Consumer;

/** One Multiplex RPC on a connection of its own, and the calls that await a reply on it. */
final class Stream extends ClientCall.Listener<MultiplexResponse> {
  private static final Metadata.Key<String> FEATURES =
      Metadata.Key.of("slotgate-features", Metadata.ASCII_STRING_MARSHALLER);
  private static final Metadata.Key<String> AUTHORIZATION =
      Metadata.Key.of("authorization", Metadata.ASCII_STRING_MARSHALLER);

  /** The id of the stream's own pings, of which only one is unanswered at a time. */
  private static final long PING_ID = 0;

  private static final MultiplexRequest PING =
      MultiplexRequest.newBuilder()
          .addCalls(Operations.call().setId(PING_ID).setPing(PingRequest.getDefaultInstance()))
          .build();

  private final Connection connection;
  private final ClientCall<MultiplexRequest, MultiplexResponse> rpc;
  private final Queue queue;
  private final Silence silence = new Silence();

  /** Has an entry for each unanswered id, oldest first. It is null if its call has left. */
  private final Map<Long, Call<?>> pending = new LinkedHashMap<>();

  private Consumer<Stream> onChange;
  private Set<Feature> features = Set.of();
  private long lastId = PING_ID;
  private long lastHeard;
  private boolean opened; // the first ping was answered, so no proxy retries the stream
  private boolean pinged;
  private boolean retired;
  private boolean closed;
  private Failure failure;

  /** Makes a stream that puts calls back in queue when they must be sent again. */
  Stream(Connection connection, Queue queue) {
    this.connection = connection;
    this.queue = queue;
    rpc = connection.newRpc();
  }

  /** Starts the RPC, with a ping as its first message. */
  void start(String token) {
    Metadata headers = new Metadata();
    headers.put(FEATURES, "goodbye");
    if (!token.isEmpty()) {
      headers.put(AUTHORIZATION, "Bearer " + token);
    }
    rpc.start(this, headers);
    rpc.request(Integer.MAX_VALUE);
    ping();
  }

  /** Sets who is told when a message arrives, flow control allows another, or the RPC ends. */
  void onChange(Consumer<Stream> listener) {
    onChange = listener;
  }

  Endpoint endpoint() {
    return connection.endpoint;
  }

  /** Returns why the server ended the stream or asked it to end, or null if it has not. */
  Failure failure() {
    return failure;
  }

  boolean isRetired() {
    return retired;
  }

  boolean isSilent() {
    return silence.isSilent();
  }

  /** Reports whether the server owes the stream a reply, or its end. */
  boolean isWaiting() {
    return !pending.isEmpty() || pinged || retired;
  }

  /** Reports whether a retired stream has nothing left to wait for. */
  boolean isFinished() {
    return closed || retired && isSilent() && calls().isEmpty();
  }

  /** Reports whether flow control allows another message. */
  boolean isReady() {
    return rpc.isReady();
  }

  boolean carries(Call<?> call) {
    return Feature.allow(features, call.operation.request());
  }

  long nanosSinceHeard(long now) {
    return now - lastHeard;
  }

  List<Call<?>> calls() {
    return pending.values().stream().filter(Objects::nonNull).toList();
  }

  /** Sends calls as one message. */
  void send(List<Call<?>> calls, long now) {
    MultiplexRequest message =
        Batch.encode(calls, features.contains(Feature.PACKED_GETS), now, this::register);
    silence.sent(message.getSerializedSize());
    rpc.sendMessage(message);
  }

  void ping() {
    if (!pinged && !retired) {
      pinged = true;
      rpc.sendMessage(PING);
    }
  }

  /** Counts one check for silence. Fewer than minProgress bytes since the last count as nothing. */
  void check(int minProgress) {
    silence.countCheck(connection.takeReceived() < minProgress && isWaiting());
    if (silence.needsPing()) {
      ping();
    }
  }

  /** Ends the wait of a call for a reply that may still come. */
  void abandon(Call<?> call) {
    pending.put(call.id, null);
    call.stream = null;
    call.loseReply();
  }

  /** Tells the server that the reply to a call is no longer wanted. */
  void cancel(Call<?> call) {
    if (features.contains(Feature.CANCEL) && !retired) {
      rpc.sendMessage(MultiplexRequest.newBuilder().addCancelIds(call.id).build());
    }
  }

  /** Sends nothing more. The calls that were sent are still answered. */
  void retire() {
    if (!retired) {
      retired = true;
      rpc.halfClose();
    }
  }

  void close() {
    if (!closed) {
      closed = true;
      retired = true;
      connection.close();
    }
  }

  @Override
  public void onHeaders(Metadata headers) {
    features = Feature.parse(Objects.requireNonNullElse(headers.get(FEATURES), ""));
  }

  @Override
  public void onReady() {
    if (opened && !closed) {
      onChange.accept(this);
    }
  }

  @Override
  public void onMessage(MultiplexResponse message) {
    if (closed) {
      return;
    }
    int hits = Math.min(message.getHitIdsCount(), message.getHitValuesCount());
    for (int i = 0; i < hits; i++) {
      GetResponse.Builder hit = GetResponse.newBuilder().setFound(true);
      deliverGet(message.getHitIds(i), hit.setValue(message.getHitValues(i)).build());
    }
    for (int i = 0; i < message.getMissIdsCount(); i++) {
      deliverGet(message.getMissIds(i), GetResponse.getDefaultInstance());
    }
    message.getRepliesList().forEach(reply -> deliver(reply.getId(), reply));
    if (message.getGoodbye()) {
      failure = Failure.DRAINING;
    }
    opened = true;
    lastHeard = System.nanoTime();
    silence.heard(pending.isEmpty());
    onChange.accept(this);
  }

  @Override
  public void onClose(Status status, Metadata trailers) {
    if (!closed) {
      close();
      failure = Failure.of(status, trailers, endpoint());
      settleUnanswered(status.getCode());
      onChange.accept(this);
    }
  }

  private long register(Call<?> call) {
    call.stream = this;
    call.id = ++lastId;
    pending.put(call.id, call);
    return call.id;
  }

  /** Returns the call that awaits the reply with this id, or null if none does. */
  private Call<?> take(long id) {
    Call<?> call = pending.remove(id);
    if (call != null) {
      call.stream = null;
    }
    return call;
  }

  private void deliverGet(long id, GetResponse response) {
    deliver(id, Reply.newBuilder().setGet(response).build());
  }

  private void deliver(long id, Reply reply) {
    Call<?> call = take(id);
    if (call == null) {
      pinged &= id != PING_ID;
    } else if (call.isPing() || isAnswerTo(call, reply)) { // An older server fails a ping.
      call.succeed(reply);
    } else if (!reply.hasError()) {
      call.loseReply();
      call.fail(new Failure(Code.INTERNAL, endpoint() + ": the reply is not of the call's kind"));
    } else if (reply.getError().getReason() == io.slotgate.cache.v1.Reason.REASON_DRAINING) {
      failure = Failure.of(reply.getError());
      queue.retry(call, failure);
    } else { // The server has already retried for as long as the deadline allows.
      call.fail(Failure.of(reply.getError()));
    }
  }

  /** The contract gives a request and its response the same field number. */
  private static boolean isAnswerTo(Call<?> call, Reply reply) {
    int kind = call.operation.request().getRequestCase().getNumber();
    return reply.getResponseCase().getNumber() == kind;
  }

  /** Retries or fails the calls of a stream that has ended. */
  private void settleUnanswered(Code code) {
    List<Long> ids = new ArrayList<>(pending.keySet());
    // With these two reasons, the server has answered every call that it started.
    boolean oversized = failure.reason() == Reason.TOO_LARGE;
    boolean unstarted = oversized || failure.reason() == Reason.DRAINING;
    boolean pastGrpcLimit =
        code == Code.RESOURCE_EXHAUSTED && failure.reason() == Reason.UNSPECIFIED;
    for (long id : ids) {
      Call<?> call = take(id);
      if (call == null) {
        continue;
      }
      if (oversized ? id == ids.get(0) : pastGrpcLimit && ids.size() == 1 && call.isLarge()) {
        call.fail(failure.as(Code.RESOURCE_EXHAUSTED, Reason.TOO_LARGE, ""));
        continue;
      }
      if (!unstarted) {
        call.loseReply();
      }
      queue.retry(call, failure.as(Code.UNAVAILABLE, Reason.UNSPECIFIED, "the stream ended: "));
    }
  }
}
