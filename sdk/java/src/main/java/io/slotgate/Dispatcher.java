package io.slotgate;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import com.google.protobuf.Message;
import io.grpc.ChannelCredentials;
import io.grpc.Metadata;
import io.grpc.Status.Code;
import io.slotgate.Operation.Effect;
import io.slotgate.PendingCall.Fate;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Queue;
import java.util.Set;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicBoolean;

/**
 * Queues calls, sends what is queued, and sends a call again where that is safe. Only {@link
 * #submit}, {@link #cancel} and {@link #close} may be called from outside the event loop.
 */
final class Dispatcher implements Exchange.Listener {
  private static final long MIN_PAUSE_NANOS = MILLISECONDS.toNanos(5);
  private static final long MAX_PAUSE_NANOS = MILLISECONDS.toNanos(250);

  private final Loop loop = new Loop();
  private final Budget budget = new Budget();
  private final Queue<PendingCall<?>> submitted = new ConcurrentLinkedQueue<>();
  private final AtomicBoolean sendScheduled = new AtomicBoolean();
  private final AtomicBoolean closed = new AtomicBoolean();

  private final Balancer balancer;
  private final Deadlines unfinished = new Deadlines(loop, this::expire);
  private final Set<PendingCall<?>> queue = new LinkedHashSet<>();
  private boolean tickScheduled;

  Dispatcher(List<Target> targets, ChannelCredentials credentials, Metadata headers) {
    balancer =
        new Balancer(
            targets,
            loop,
            endpoint -> new Server(endpoint, loop.newChannel(endpoint, credentials), headers),
            this::scheduleSend);
    loop.execute(balancer::start);
  }

  <T> PendingCall<T> submit(Operation<T> operation, TraceContext trace) {
    PendingCall<T> call = new PendingCall<>(operation, trace);
    if (!budget.tryAcquire(call)) {
      call.fail(Budget.EXCEEDED);
      return call;
    }
    submitted.add(call);
    if (!closed.get()) {
      scheduleSend();
    } else if (submitted.remove(call)) {
      budget.release(call);
      call.fail(Failure.CLOSED);
    }
    return call;
  }

  void cancel(PendingCall<?> call) {
    loop.execute(() -> {
      if (!closed.get()) { // Otherwise close ends the call.
        admitSubmitted();
        abort(call, Failure.CANCELLED);
      }
    });
  }

  void close() {
    if (closed.compareAndSet(false, true)) {
      loop.execute(() -> {
        admitSubmitted();
        unfinished.all().forEach(call -> abort(call, Failure.CLOSED));
        balancer.close();
        loop.stop();
      });
    }
  }

  @Override
  public void onResponse(PendingCall<?> call, Message response) {
    forget(call);
    call.succeed(response);
  }

  @Override
  public void onFailure(PendingCall<?> call, Failure failure, Fate fate) {
    if (!call.attemptFailed(failure, fate) || failure.code() != Code.UNAVAILABLE) {
      forget(call);
      call.fail(failure);
    } else if (call.retries++ == 0) { // Another server is usually ready.
      requeue(call);
    } else {
      long pause = Math.min(MIN_PAUSE_NANOS << Math.min(call.retries - 2, 10), MAX_PAUSE_NANOS);
      loop.schedule(ThreadLocalRandom.current().nextLong(pause / 2, pause), () -> requeue(call));
    }
  }

  @Override
  public void onReady() {
    scheduleSend();
  }

  @Override
  public void onUnavailable(Server server, Failure failure) {
    balancer.markUnavailable(server, failure);
  }

  private void requeue(PendingCall<?> call) {
    if (!call.done.isDone()) {
      queue.add(call);
      scheduleSend();
    }
  }

  /** Calls that arrive before the loop gets to this task share its message. There is no timer. */
  private void scheduleSend() {
    if (!sendScheduled.get() && sendScheduled.compareAndSet(false, true)) {
      loop.execute(this::send);
    }
  }

  private void send() {
    sendScheduled.set(false);
    if (closed.get()) {
      return;
    }
    admitSubmitted();
    if (queue.isEmpty()) {
      return;
    }
    scheduleTick();
    Server server = balancer.pick();
    while (server != null && sendMessage(server)) {
      balancer.countMessage();
    }
  }

  private void admitSubmitted() {
    for (PendingCall<?> call = submitted.poll(); call != null; call = submitted.poll()) {
      unfinished.add(call);
      queue.add(call);
    }
  }

  /** Sends one unary RPC or one message of the stream, and reports whether it could. */
  private boolean sendMessage(Server server) {
    List<PendingCall<?>> batch = new ArrayList<>();
    int size = 0;
    long now = System.nanoTime();
    for (Iterator<PendingCall<?>> calls = queue.iterator(); calls.hasNext(); ) {
      PendingCall<?> call = calls.next();
      if (call.deadline - now <= 0) {
        calls.remove(); // Deadlines ends it.
      } else if (isUnary(call, server)) {
        if (!batch.isEmpty()) {
          break;
        }
        calls.remove();
        new UnaryExchange(server, call, this).start();
        return true;
      } else {
        size += call.size + Batch.CALL_OVERHEAD;
        if (batch.isEmpty() ? !server.stream(this).isReady() : size > Batch.MAX_SIZE) {
          break;
        }
        calls.remove();
        batch.add(call);
      }
    }
    if (!batch.isEmpty()) {
      server.stream(this).send(batch);
    }
    return !batch.isEmpty();
  }

  /** A large call would delay the others, and end their stream if it were past the size limit. */
  private boolean isUnary(PendingCall<?> call, Server server) {
    Rpc rpc = call.operation.rpc();
    return !rpc.isMultiplexed()
        || call.size + Batch.CALL_OVERHEAD > Batch.MAX_SIZE
        || rpc == Rpc.EXECUTE && !server.stream(this).carriesExecute();
  }

  private void scheduleTick() {
    if (!tickScheduled) {
      tickScheduled = true;
      loop.schedule(Balancer.TICK.toNanos(), this::tick);
    }
  }

  private void tick() {
    if (closed.get()) {
      return;
    }
    tickScheduled = false;
    if (!unfinished.isEmpty()) {
      scheduleTick();
    }
    balancer.tick(this::resendReads);
  }

  /** Writes keep waiting, because a silent server may still run them. */
  private void resendReads(Server silent) {
    Failure failure = new Failure(Code.UNAVAILABLE, silent + " does not respond");
    for (PendingCall<?> call : silent.calls()) {
      if (call.operation.effect() == Effect.READ) {
        onFailure(call, failure, call.exchange.abandon(call));
      }
    }
  }

  /** A call that waits for a server ends with the cause, which says more than its deadline. */
  private void expire(PendingCall<?> call) {
    Failure cause = balancer.lastFailure() != null ? balancer.lastFailure() : call.lastFailure;
    if (call.exchange != null || cause == null) {
      String what = call.exchange != null ? "no reply" : "no server took the call";
      long millis = call.operation.timeout().toMillis();
      cause = new Failure(Code.DEADLINE_EXCEEDED, what + " within " + millis + " ms");
    }
    abort(call, cause);
  }

  /** Ends a call, wherever it is. */
  private void abort(PendingCall<?> call, Failure failure) {
    if (call.done.isDone()) {
      return;
    }
    if (call.exchange != null) {
      call.attemptFailed(failure, call.exchange.abandon(call));
    }
    queue.remove(call);
    forget(call);
    call.fail(failure);
  }

  private void forget(PendingCall<?> call) {
    unfinished.remove(call);
    budget.release(call);
  }
}
