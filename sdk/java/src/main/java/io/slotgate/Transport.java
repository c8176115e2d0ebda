package io.slotgate;

import java.util.List;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.atomic.AtomicBoolean;

/** Takes calls from any thread, and passes them to the dispatchers, which run on the loop. */
final class Transport {
  private final Loop loop = new Loop();
  private final Budget budget = new Budget();
  private final ConcurrentLinkedQueue<Call<?>> submitted = new ConcurrentLinkedQueue<>();
  private final AtomicBoolean sendScheduled = new AtomicBoolean();
  private final AtomicBoolean closed = new AtomicBoolean();

  // Only the loop uses these.
  private final Deadlines unfinished = new Deadlines(loop, call -> dispatcherOf(call).expire(call));
  private final Dispatcher calls;
  private final Dispatcher largeCalls;

  Transport(List<Target> targets, Credentials credentials) {
    Servers servers = new Servers(targets, loop);
    calls = new Dispatcher(loop, servers, credentials, false);
    largeCalls = new Dispatcher(loop, servers, credentials, true);
    loop.execute(calls::connect);
  }

  <T> Call<T> submit(Operation<T> operation, TraceContext trace) {
    Call<T> call = new Call<>(operation, trace, this::forget);
    if (!budget.tryAcquire(call)) {
      call.reject(Budget.EXCEEDED);
      return call;
    }
    submitted.add(call);
    if (closed.get()) {
      if (submitted.remove(call)) { // Otherwise the loop has it, and close ends it.
        budget.release(call);
        call.reject(Failure.CLOSED);
      }
    } else if (!sendScheduled.get() && sendScheduled.compareAndSet(false, true)) {
      // Calls that arrive before the loop gets to this task share its message. There is no timer.
      loop.execute(this::send);
    }
    return call;
  }

  void cancel(Call<?> call) {
    loop.execute(() -> {
      if (closed.get() || call.done.isDone()) {
        return;
      }
      if (call.stream != null) {
        call.stream.cancel(call);
      }
      submitted.remove(call);
      dispatcherOf(call).abort(call, Failure.CANCELLED);
    });
  }

  void close() {
    if (closed.compareAndSet(false, true)) {
      loop.execute(() -> {
        admitSubmitted();
        unfinished.all().forEach(call -> dispatcherOf(call).abort(call, Failure.CLOSED));
        calls.close();
        largeCalls.close();
        loop.stop();
      });
    }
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
      unfinished.add(call);
      dispatcherOf(call).submit(call, now);
    }
  }

  private Dispatcher dispatcherOf(Call<?> call) {
    return call.isLarge() ? largeCalls : calls;
  }

  private void forget(Call<?> call) {
    unfinished.remove(call);
    budget.release(call);
  }
}
