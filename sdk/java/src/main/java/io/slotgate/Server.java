package io.slotgate;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import com.google.protobuf.Empty;
import io.grpc.CallOptions;
import io.grpc.ClientCall;
import io.grpc.ConnectivityState;
import io.grpc.ManagedChannel;
import io.grpc.Metadata;
import io.grpc.MethodDescriptor;
import io.grpc.Status;
import io.grpc.protobuf.ProtoUtils;
import io.slotgate.Target.Endpoint;
import java.net.InetSocketAddress;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.function.Consumer;

/** One slotgate server: its channel, the exchanges with it, and how long it has been silent. */
final class Server {
  private static final long MIN_RECONNECT_NANOS = MILLISECONDS.toNanos(200);

  // An empty request asks about the whole server, and the content of the response is not needed.
  private static final MethodDescriptor<Empty, Empty> HEALTH_CHECK =
      MethodDescriptor.newBuilder(
              ProtoUtils.marshaller(Empty.getDefaultInstance()),
              ProtoUtils.marshaller(Empty.getDefaultInstance()))
          .setType(MethodDescriptor.MethodType.UNARY)
          .setFullMethodName("grpc.health.v1.Health/Check")
          .build();

  final Endpoint endpoint;
  private final ManagedChannel channel;
  private final Metadata headers;
  private final Set<Exchange> exchanges = new HashSet<>();
  private BatchStream stream;
  private boolean probing;
  private long lastHeard = System.nanoTime();
  private long lastReconnect = lastHeard;

  Server(Endpoint endpoint, ManagedChannel channel, Metadata headers) {
    this.endpoint = endpoint;
    this.channel = channel;
    this.headers = headers;
  }

  <Q, R> ClientCall<Q, R> newCall(MethodDescriptor<Q, R> method, CallOptions options) {
    return channel.newCall(method, options);
  }

  /** Returns a copy of the headers that every call carries. */
  Metadata headers() {
    Metadata copy = new Metadata();
    copy.merge(headers);
    return copy;
  }

  /** Returns the server's stream, and opens one if there is none. */
  BatchStream stream(Exchange.Listener listener) {
    if (stream == null) {
      stream = new BatchStream(this, listener);
      stream.start();
    }
    return stream;
  }

  void add(Exchange exchange) {
    exchanges.add(exchange);
  }

  void remove(Exchange exchange) {
    exchanges.remove(exchange);
    if (exchange == stream) {
      stream = null;
    }
  }

  List<PendingCall<?>> calls() {
    return exchanges.stream().flatMap(exchange -> exchange.calls().stream()).toList();
  }

  boolean hasCalls() {
    return exchanges.stream().anyMatch(exchange -> !exchange.calls().isEmpty());
  }

  void heardFrom() {
    lastHeard = System.nanoTime();
  }

  /** Returns for how many nanoseconds the server has sent nothing. */
  long silence() {
    return System.nanoTime() - lastHeard;
  }

  /** Checks that the server responds, unless a check is in progress. */
  void probe(Runnable onResponse, Consumer<Failure> onFailure) {
    if (probing) {
      return;
    }
    probing = true;
    long now = System.nanoTime();
    if (channel.getState(false) == ConnectivityState.TRANSIENT_FAILURE
        && now - lastReconnect >= MIN_RECONNECT_NANOS) {
      lastReconnect = now;
      // An idle channel connects at once. Otherwise gRPC would back off for up to two minutes.
      channel.enterIdle();
    }
    ClientCall<Empty, Empty> check =
        channel.newCall(HEALTH_CHECK, CallOptions.DEFAULT.withDeadlineAfter(5, SECONDS));
    check.start(
        new ClientCall.Listener<>() {
          @Override
          public void onClose(Status status, Metadata trailers) {
            probing = false;
            if (status.isOk() || Failure.isRefusal(status)) {
              heardFrom();
              onResponse.run();
            } else {
              onFailure.accept(Failure.fromTransport(Status.Code.UNAVAILABLE, status, Server.this));
            }
          }
        },
        new Metadata());
    check.request(1);
    check.sendMessage(Empty.getDefaultInstance());
    check.halfClose();
  }

  void close() {
    channel.shutdownNow();
  }

  @Override
  public String toString() {
    return endpoint.address() instanceof InetSocketAddress address
        ? "server " + address.getAddress().getHostAddress() + ":" + address.getPort()
        : "server " + endpoint.address();
  }
}
