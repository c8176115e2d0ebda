package io.slotgate;

import com.google.protobuf.Message;
import io.grpc.CallOptions;
import io.grpc.ClientCall;
import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.Status.Code;
import io.slotgate.PendingCall.Fate;
import io.slotgate.cache.v1.CacheServiceGrpc;
import io.slotgate.cache.v1.GetResponse;
import io.slotgate.cache.v1.MultiplexRequest;
import io.slotgate.cache.v1.MultiplexResponse;
import io.slotgate.cache.v1.Reply;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** One Multiplex RPC, and the calls that await a reply on it. */
final class BatchStream extends ClientCall.Listener<MultiplexResponse> implements Exchange {
  private static final Metadata.Key<String> FEATURES =
      Metadata.Key.of("slotgate-features", Metadata.ASCII_STRING_MARSHALLER);

  private final Server server;
  private final Exchange.Listener listener;
  private final ClientCall<MultiplexRequest, MultiplexResponse> rpc;
  private final Map<Long, PendingCall<?>> pending = new HashMap<>();
  private long nextId = 1;
  private boolean packsGets;
  private boolean carriesExecute;
  private boolean hasResponded;

  BatchStream(Server server, Exchange.Listener listener) {
    this.server = server;
    this.listener = listener;
    rpc = server.newCall(CacheServiceGrpc.getMultiplexMethod(), CallOptions.DEFAULT);
  }

  void start() {
    server.add(this);
    rpc.start(this, server.headers());
    rpc.request(Integer.MAX_VALUE);
  }

  /** Reports whether the stream is on a connection, and flow control allows another message. */
  boolean isReady() {
    return rpc.isReady();
  }

  boolean carriesExecute() {
    return carriesExecute;
  }

  /** Sends calls as one message. */
  void send(List<PendingCall<?>> calls) {
    Batch batch = new Batch(packsGets, System.nanoTime());
    calls.forEach(batch::add);
    MultiplexRequest request = batch.build(call -> {
      call.exchange = this;
      call.id = nextId++;
      pending.put(call.id, call);
      return call.id;
    });
    rpc.sendMessage(request);
  }

  @Override
  public Collection<PendingCall<?>> calls() {
    return pending.values();
  }

  @Override
  public Fate abandon(PendingCall<?> call) {
    pending.remove(call.id);
    return Fate.LOST;
  }

  @Override
  public void onHeaders(Metadata headers) {
    String features = headers.get(FEATURES);
    if (features != null) {
      List<String> names = List.of(features.strip().split("\\s*,\\s*"));
      packsGets = names.contains("packed-gets");
      carriesExecute = names.contains("execute");
    }
  }

  @Override
  public void onReady() {
    listener.onReady();
  }

  @Override
  public void onMessage(MultiplexResponse message) {
    hasResponded = true;
    int hits = Math.min(message.getHitIdsCount(), message.getHitValuesCount());
    for (int i = 0; i < hits; i++) {
      GetResponse.Builder hit = GetResponse.newBuilder().setFound(true);
      deliverGet(message.getHitIds(i), hit.setValue(message.getHitValues(i)).build());
    }
    for (int i = 0; i < message.getMissIdsCount(); i++) {
      deliverGet(message.getMissIds(i), GetResponse.getDefaultInstance());
    }
    message.getRepliesList().forEach(this::deliver);
    server.heardFrom();
  }

  private void deliverGet(long id, GetResponse response) {
    PendingCall<?> call = pending.remove(id);
    if (call != null) {
      respond(call, call.operation.rpc() == Rpc.GET ? response : null);
    }
  }

  private void deliver(Reply reply) {
    PendingCall<?> call = pending.remove(reply.getId());
    if (call == null) {
      return;
    }
    if (!reply.hasError()) {
      respond(call, call.operation.rpc().responseIn(reply));
      return;
    }
    Failure failure = Failure.of(reply.getError());
    if (failure.reason() == Reason.DRAINING) {
      listener.onUnavailable(server, failure);
    }
    listener.onFailure(call, failure, Fate.ANSWERED);
  }

  private void respond(PendingCall<?> call, Message response) {
    if (response != null) {
      listener.onResponse(call, response);
    } else {
      String message = server + ": the reply is not one to " + call.operation.rpc();
      listener.onFailure(call, new Failure(Code.INTERNAL, message), Fate.LOST);
    }
  }

  @Override
  public void onClose(Status status, Metadata trailers) {
    server.remove(this);
    Failure failure = Failure.fromServer(status, trailers);
    if (failure == null && Failure.isRefusal(status)) {
      failure = Failure.fromTransport(status.getCode(), status, server);
    }
    // A draining server has answered every call that it started, and a refused stream started none.
    boolean draining = failure != null && failure.reason() == Reason.DRAINING;
    boolean refused = failure != null && !draining && !hasResponded;
    if (!draining && !refused) {
      failure = Failure.fromTransport(Code.UNAVAILABLE, status, server);
    }
    if (!refused) {
      listener.onUnavailable(server, failure);
    }
    List<PendingCall<?>> unanswered = List.copyOf(pending.values());
    pending.clear();
    for (PendingCall<?> call : unanswered) {
      listener.onFailure(call, failure, draining || refused ? Fate.ANSWERED : Fate.LOST);
    }
    listener.onReady();
  }
}
