package io.slotgate;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import com.google.protobuf.ByteString;
import io.grpc.ClientCall;
import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.Status.Code;
import io.slotgate.Target.Endpoint;
import io.slotgate.cache.v1.Call.RequestCase;
import io.slotgate.cache.v1.GetResponse;
import io.slotgate.cache.v1.MultiplexRequest;
import io.slotgate.cache.v1.MultiplexResponse;
import io.slotgate.cache.v1.Reply;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.function.Consumer;

/** One Multiplex RPC on a connection of its own, and the calls that await a reply on it. */
final class Stream extends ClientCall.Listener<MultiplexResponse> {
  private static final Metadata.Key<String> FEATURES =
      Metadata.Key.of("slotgate-features", Metadata.ASCII_STRING_MARSHALLER);
  private static final Metadata.Key<String> AUTHORIZATION =
      Metadata.Key.of("authorization", Metadata.ASCII_STRING_MARSHALLER);
  private static final Reply MISS = Reply.newBuilder().setGet(GetResponse.newBuilder()).build();

  // Silence is counted in checks, and not by the clock, so that a process which was itself stopped
  // does not blame the server. An upload shows no progress at first, so it is given more checks.
  private static final int PING_CHECKS = 2;
  private static final int SILENT_CHECKS = 7;
  private static final int UPLOAD_PER_CHECK = 16 << 10;
  private static final int MAX_UPLOAD_CHECKS = 15;

  final Endpoint endpoint;
  private final Connection connection;
  private final ClientCall<MultiplexRequest, MultiplexResponse> rpc;
  private final Queue queue;

  /** Has an entry for each unanswered id, oldest first. It is null if its call has left. */
  private final Map<Long, Call<?>> pending = new LinkedHashMap<>();

  /** Is told when a message arrives, flow control allows another, or the RPC ends. */
  Consumer<Stream> onChange;

  Failure failure; // why the server ended the stream or asked it to end, or null
  boolean retired; // it takes no more calls
  long lastHeard; // when its last message arrived
  private List<String> features = List.of();
  private long lastId; // Calls count from 1. The stream's own pings have the id 0.
  private int quietChecks;
  private int uploadChecks;
  private boolean opened; // the first ping was answered, so no proxy retries the stream
  private boolean pinged;
  private boolean closed;
  private LocalCache cache; // null unless this stream fills it
  private long pingSent;

  // The last ping that was answered allows the use of kept values for trust, from trustedSince on.
  private long trustedSince;
  private long trust;

  /** Starts the RPC with a ping. Calls that must be sent again are put back in queue. */
  Stream(Connection connection, String token, Queue queue, boolean wantsTracking) {
    this.connection = connection;
    this.queue = queue;
    endpoint = connection.endpoint;
    rpc = connection.newRpc();
    Metadata headers = new Metadata();
    headers.put(FEATURES, wantsTracking ? "goodbye,tracking" : "goodbye");
    if (!token.isEmpty()) {
      headers.put(AUTHORIZATION, "Bearer " + token);
    }
    rpc.start(this, headers);
    rpc.request(Integer.MAX_VALUE);
    ping();
  }

  boolean isSilent() {
    return quietChecks >= SILENT_CHECKS + Math.min(uploadChecks, MAX_UPLOAD_CHECKS);
  }

  /** Reports whether the server owes the stream a reply, or its end. */
  boolean isWaiting() {
    return !pending.isEmpty() || pinged || retired;
  }

  /** Reports whether flow control allows another message. */
  boolean isReady() {
    return rpc.isReady();
  }

  boolean carries(Call<?> call) {
    var request = call.operation.request();
    return switch (request.getRequestCase()) {
      case EXECUTE -> features.contains("execute");
      case MGET_OR_LEASE, UPDATE_LEASES -> features.contains("batch-leases");
      case SCAN, DELETE_PREFIX -> features.contains("all-calls");
      case MGET -> !request.getMget().getWithTtl() || features.contains("all-calls");
      default -> true;
    };
  }

  List<Call<?>> calls() {
    return pending.values().stream().filter(Objects::nonNull).toList();
  }

  /** Starts to fill the local cache, and reports whether the server can track keys. */
  boolean startTracking(LocalCache empty) {
    if (features.contains("tracking")) {
      cache = empty;
      cache.trust(trustedSince, trust);
    }
    return cache != null;
  }

  /** Entries end with the stream that filled them, since no other is sent their reports. */
  void stopTracking() {
    if (cache != null) {
      cache.dropAll();
      cache = null;
    }
  }

  boolean isTracking() {
    return cache != null;
  }

  /** Sends calls as one message. */
  void send(List<Call<?>> calls, long now) {
    var untracked = features.contains("packed-gets") ? Batch.Gets.PACKED : Batch.Gets.PLAIN;
    var message = Batch.encode(calls, cache != null ? Batch.Gets.TRACKED : untracked, now, call -> {
      if (cache != null && call.operation.tracking() != null) {
        cache.mark(call.operation.tracking().key(), call);
      }
      call.sent = now;
      call.stream = this;
      call.id = ++lastId;
      pending.put(call.id, call);
      return call.id;
    });
    uploadChecks = Math.max(uploadChecks, message.getSerializedSize() / UPLOAD_PER_CHECK);
    rpc.sendMessage(message);
  }

  void ping() {
    if (!pinged && !retired) {
      pinged = true;
      pingSent = System.nanoTime();
      rpc.sendMessage(MultiplexRequest.newBuilder().addCalls(Operations.PING).build());
    }
  }

  /** Counts one check for silence. Fewer than minProgress bytes since the last count as nothing. */
  void check(int minProgress) {
    quietChecks = connection.received < minProgress && isWaiting() ? quietChecks + 1 : 0;
    connection.received = 0;
    if (quietChecks >= PING_CHECKS) {
      ping();
    }
  }

  /** Ends the wait of a call for a reply that may still come. */
  void abandon(Call<?> call) {
    pending.put(call.id, null);
    unmark(call, null, 0);
    call.stream = null;
    call.mayHaveRun = !call.isRead();
  }

  /** Tells the server that the reply to a call is no longer wanted. */
  void cancel(Call<?> call) {
    if (features.contains("cancel") && !retired) {
      rpc.sendMessage(MultiplexRequest.newBuilder().addCancelIds(call.id).build());
    }
  }

  /** Sends nothing more, and closes once nothing is left to wait for. Reports whether it has. */
  boolean retire() {
    stopTracking();
    if (isSilent() && calls().isEmpty()) {
      close();
    } else if (!retired) {
      rpc.halfClose(); // The calls that were sent are still answered.
    }
    retired = true;
    return closed;
  }

  void close() {
    if (!closed) {
      closed = true;
      retired = true;
      stopTracking();
      connection.close();
    }
  }

  @Override
  public void onHeaders(Metadata headers) {
    features = List.of(Objects.toString(headers.get(FEATURES), "").strip().split("\\s*,\\s*"));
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
    applyReports(message);
    int hits = Math.min(message.getHitIdsCount(), message.getHitValuesCount());
    for (int i = 0; i < hits; i++) {
      var hit = GetResponse.newBuilder().setFound(true).setValue(message.getHitValues(i));
      int keepMillis = i < message.getHitKeepMsCount() ? message.getHitKeepMs(i) : 0;
      deliver(message.getHitIds(i), Reply.newBuilder().setGet(hit).build(), keepMillis);
    }
    message.getMissIdsList().forEach(id -> deliver(id, MISS, 0));
    message.getRepliesList().forEach(reply -> deliver(reply.getId(), reply, 0));
    if (message.getGoodbye()) {
      failure = Failure.DRAINING;
    }
    opened = true;
    lastHeard = System.nanoTime();
    quietChecks = 0;
    uploadChecks = pending.isEmpty() ? 0 : uploadChecks;
    onChange.accept(this);
  }

  @Override
  public void onClose(Status status, Metadata trailers) {
    if (!closed) {
      close();
      failure = Failure.of(status, trailers, endpoint);
      settleUnanswered(status.getCode());
      onChange.accept(this);
    }
  }

  /** It comes before the replies of the same message, whose values the reports may concern. */
  private void applyReports(MultiplexResponse message) {
    if (message.getGoodbye()) {
      stopTracking();
    } else if (cache != null && message.getDropAll()) {
      cache.dropAll();
    } else if (cache != null && message.getChangedKeysCount() > 0) {
      cache.drop(message.getChangedKeysList());
    }
  }

  private void unmark(Call<?> call, ByteString value, int keepMillis) {
    if (cache != null && call.operation.tracking() != null) {
      long until = call.sent + MILLISECONDS.toNanos(Integer.toUnsignedLong(keepMillis));
      cache.unmark(call.operation.tracking().key(), call, keepMillis == 0 ? null : value, until);
    }
  }

  private void onPingReply(Reply reply) {
    var period = reply.getPing().getTrust();
    pinged = false;
    trustedSince = pingSent;
    trust = SECONDS.toNanos(period.getSeconds()) + period.getNanos();
    if (cache != null) {
      cache.trust(trustedSince, trust);
    }
  }

  private void deliver(long id, Reply reply, int keepMillis) {
    Call<?> call = pending.remove(id);
    if (call == null) {
      if (id == 0) {
        onPingReply(reply);
      }
      return;
    }
    unmark(call, reply.getGet().getValue(), keepMillis);
    call.stream = null;
    // A request and its response have the same field number. An older server fails a ping.
    var kind = call.operation.request().getRequestCase();
    if (reply.getResponseCase().getNumber() == kind.getNumber() || kind == RequestCase.PING) {
      call.succeed(reply);
    } else if (!reply.hasError()) {
      call.mayHaveRun = !call.isRead();
      call.fail(new Failure(Code.INTERNAL, endpoint + ": the reply is not of the call's kind"));
    } else {
      onErrorReply(call, Failure.of(reply.getError()));
    }
  }

  private void onErrorReply(Call<?> call, Failure error) {
    if (error.reason() == Reason.DRAINING) {
      failure = error;
      queue.retry(call, error);
    } else if (call.waitsOut(error)) {
      queue.retryLater(call, error);
    } else { // The server has already retried for as long as the deadline allows.
      call.refused = true;
      call.fail(error);
    }
  }

  /** Retries or fails the calls of a stream that has ended. */
  private void settleUnanswered(Code code) {
    // With these two reasons, the server has answered every call that it started.
    boolean oversized = failure.reason() == Reason.TOO_LARGE;
    boolean unstarted = oversized || failure.reason() == Reason.DRAINING;
    boolean pastGrpcLimit =
        code == Code.RESOURCE_EXHAUSTED && failure.reason() == Reason.UNSPECIFIED;
    for (Call<?> call : calls()) {
      boolean oldest = call.id == pending.keySet().iterator().next();
      boolean large = call.size > Batch.MAX_SIZE;
      call.stream = null;
      if (oldest && oversized || pastGrpcLimit && pending.size() == 1 && large) {
        call.fail(failure.as(Code.RESOURCE_EXHAUSTED, Reason.TOO_LARGE, ""));
      } else {
        call.mayHaveRun |= !unstarted && !call.isRead();
        queue.retry(call, failure.as(Code.UNAVAILABLE, Reason.UNSPECIFIED, "the stream ended: "));
      }
    }
    pending.clear();
  }
}
