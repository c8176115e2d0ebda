package io.slotgate;

import static java.util.concurrent.TimeUnit.NANOSECONDS;

import com.google.protobuf.Message;
import io.grpc.CallOptions;
import io.grpc.ClientCall;
import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.Status.Code;
import io.slotgate.PendingCall.Fate;
import java.util.Collection;
import java.util.List;

/**
 * One attempt as an RPC of its own. The request is given to gRPC only once the RPC is on a
 * connection, so that a refused connection is not mistaken for a lost reply.
 */
final class UnaryExchange extends ClientCall.Listener<Message> implements Exchange {
  private final Server server;
  private final PendingCall<?> call;
  private final Exchange.Listener listener;
  private final ClientCall<Message, Message> rpc;
  private boolean sent;
  private Message response;

  UnaryExchange(Server server, PendingCall<?> call, Exchange.Listener listener) {
    this.server = server;
    this.call = call;
    this.listener = listener;
    CallOptions options =
        CallOptions.DEFAULT.withDeadlineAfter(call.deadline - System.nanoTime(), NANOSECONDS);
    rpc = server.newCall(call.operation.rpc().method, options);
  }

  void start() {
    Metadata headers = server.headers();
    if (call.trace != null) {
      call.trace.addTo(headers);
    }
    call.exchange = this;
    server.add(this);
    rpc.start(this, headers);
    rpc.request(1);
  }

  @Override
  public Collection<PendingCall<?>> calls() {
    return List.of(call);
  }

  @Override
  public Fate abandon(PendingCall<?> abandoned) {
    server.remove(this);
    rpc.cancel("the caller no longer waits", null);
    return sent ? Fate.LOST : Fate.UNSTARTED;
  }

  @Override
  public void onReady() {
    if (!sent && call.exchange == this) {
      sent = true;
      rpc.sendMessage(call.operation.request());
      rpc.halfClose();
    }
  }

  @Override
  public void onMessage(Message message) {
    response = message;
  }

  @Override
  public void onClose(Status status, Metadata trailers) {
    if (call.exchange != this) {
      return;
    }
    server.remove(this);
    if (status.isOk() && response != null) {
      server.heardFrom();
      listener.onResponse(call, response);
      return;
    }
    Failure failure = answerIn(status, trailers);
    Fate fate = Fate.ANSWERED;
    if (failure != null) {
      server.heardFrom();
    } else {
      boolean late = call.deadline - System.nanoTime() <= 0;
      Code code = late ? Code.DEADLINE_EXCEEDED : Code.UNAVAILABLE;
      failure = Failure.fromTransport(code, status, server);
      fate = sent ? Fate.LOST : Fate.UNSTARTED;
    }
    if (failure.reason() == Reason.DRAINING
        || fate != Fate.ANSWERED && status.getCode() == Code.UNAVAILABLE) {
      listener.onUnavailable(server, failure);
    }
    listener.onFailure(call, failure, fate);
  }

  /** Returns the error if the status is the server's answer, or null if it is a broken RPC. */
  private Failure answerIn(Status status, Metadata trailers) {
    Failure failure = Failure.fromServer(status, trailers);
    if (failure != null) {
      return failure;
    }
    if (status.getCode() == Code.RESOURCE_EXHAUSTED) { // gRPC refused the request for its size.
      return new Failure(status.getCode(), Reason.TOO_LARGE, status.getDescription(), null);
    }
    return Failure.isRefusal(status)
        ? Failure.fromTransport(status.getCode(), status, server)
        : null;
  }
}
