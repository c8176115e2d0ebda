package io.slotgate;

import io.grpc.Status.Code;
import java.util.List;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicLong;

/** Takes calls from any thread, bounds their memory, and passes them to the dispatchers. */
final class Transport {
  final Executor executor; // where the futures of AsyncClient complete
  private final AtomicLong heldBytes = new AtomicLong();
  private final Loop loop = Loop.create(() -> heldBytes.get() == 0);
  private final ConcurrentLinkedQueue<Call<?>> submitted = new ConcurrentLinkedQueue<>();
  private final AtomicBoolean sendScheduled = new AtomicBoolean();
  private final AtomicBoolean closed = new AtomicBoolean();
  private final Dispatcher calls;
  private final Dispatcher largeCalls;

  Transport(List<Target> targets, Credentials credentials, Executor executor) {
    this.executor = executor;
    Servers servers = new Servers(targets, loop);
    calls = new Dispatcher(loop, servers, credentials, false);
    largeCalls = new Dispatcher(loop, servers, credentials, true);
    loop.execute(calls.connector::connectEarly);
  }

  <T> Call<T> submit(Operation<T> operation, TraceContext trace) {
    Call<T> call = new Call<>(operation, trace);
    enqueue(call);
    return call;
  }

  /** Submits a call that this thread will wait for. If it is alone, the thread does its I/O. */
  <T> Call<T> submitAsCaller(Operation<T> operation) {
    Call<T> call = new Call<>(operation, TraceContext.current());
    loop.runAsCaller(
        () -> enqueue(call), () -> !call.done.isDone() && heldBytes.get() == call.memory);
    return call;
  }

  void cancel(Call<?> call) {
    if (call.done.isDone()) {
      return;
    }
    loop.execute(() -> {
      if (!closed.get() && !call.done.isDone()) { // Otherwise close ends the call.
        submitted.remove(call);
        dispatcherOf(call).cancel(call);
      }
    });
  }

  void close() {
    if (closed.compareAndSet(false, true)) {
      loop.execute(() -> {
        admitSubmitted();
        calls.close();
        largeCalls.close();
        // The thread stops once it has been idle for a moment, in which connections finish closing.
        loop.group().shutdownGracefully(1, 5, TimeUnit.SECONDS);
      });
    }
  }

  private void enqueue(Call<?> call) {
    if (!fits(call, heldBytes.getAndUpdate(held -> fits(call, held) ? held + call.memory : held))) {
      String message = "this client already holds 64 MiB of unanswered requests";
      call.fail(new Failure(Code.RESOURCE_EXHAUSTED, Reason.OVERLOADED, message, "", null));
      return;
    }
    call.heldBytes = heldBytes;
    submitted.add(call);
    if (closed.get()) {
      if (submitted.remove(call)) { // Otherwise the loop has it, and close ends it.
        call.fail(Failure.CLOSED);
      }
    } else if (!sendScheduled.get() && sendScheduled.compareAndSet(false, true)) {
      // Calls that arrive before the loop gets to this task share its message. There is no timer.
      loop.execute(this::send);
    }
  }

  /** A lone call always fits: whether it is too large is the server's decision. */
  private static boolean fits(Call<?> call, long held) {
    return held == 0 || held + call.memory <= 64 << 20;
  }

  private void send() {
    sendScheduled.set(false);
    if (!closed.get()) {
      admitSubmitted();
      calls.advance();
      largeCalls.advance();
    }
  }

  private void admitSubmitted() {
    long now = System.nanoTime();
    for (Call<?> call = submitted.poll(); call != null; call = submitted.poll()) {
      dispatcherOf(call).submit(call, now);
    }
  }

  /** A large call would delay the others, and end their stream if it were past the size limit. */
  private Dispatcher dispatcherOf(Call<?> call) {
    return call.size > Batch.MAX_SIZE ? largeCalls : calls;
  }
}
