package io.slotgate;

import com.google.protobuf.ByteString;
import io.grpc.Status.Code;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Consumer;

/** Takes calls from any thread, bounds their memory, and passes them to the dispatchers. */
final class Transport {
  final Executor executor; // where the futures of AsyncClient complete
  final Fetches fetches;
  private final AtomicLong heldBytes = new AtomicLong();
  private final Loop loop = Loop.create(() -> heldBytes.get() == 0);
  private final ConcurrentLinkedQueue<Call<?>> submitted = new ConcurrentLinkedQueue<>();
  private final AtomicBoolean sendScheduled = new AtomicBoolean();
  private final AtomicBoolean closed = new AtomicBoolean(); // it takes only lease updates
  private final Consumer<Call<?>> onEnd = this::onEnd;
  private final LocalCache cache; // null without one
  private final Dispatcher calls;
  private final Dispatcher largeCalls;
  private volatile boolean stopped; // it takes no call at all

  Transport(List<Target> targets, Credentials credentials, Executor executor, long cacheBytes,
      Fetches fetches) {
    this.fetches = fetches;
    this.executor = executor;
    cache = cacheBytes == 0 ? null : new LocalCache(cacheBytes, this::renewTrust);
    Servers servers = new Servers(targets, loop);
    calls = new Dispatcher(loop, servers, credentials, false, cache);
    largeCalls = new Dispatcher(loop, servers, credentials, true, null);
    loop.execute(calls.connector::connectEarly);
  }

  /** Returns the value that the local cache has for a binary key, or null. */
  ByteString kept(String key) {
    long now = System.nanoTime();
    loop.poll(now);
    return closed.get() ? null : cache.get(key, now);
  }

  boolean isClosed() {
    return closed.get();
  }

  boolean inLoop() {
    return loop.isCurrentThread();
  }

  boolean serverTracks() {
    return calls.serverTracks;
  }

  LocalCacheStats localCacheStats() {
    return cache == null ? new LocalCacheStats(0, 0, 0) : cache.stats();
  }

  <T> Call<T> submit(Operation<T> operation, TraceContext trace) {
    Call<T> call = new Call<>(operation, trace);
    submit(List.of(call));
    return call;
  }

  void submit(List<? extends Call<?>> together) {
    together.forEach(this::enqueue);
    if (!sendScheduled.get() && sendScheduled.compareAndSet(false, true)) {
      // Calls that arrive before the loop gets to this task share its message. There is no timer.
      loop.execute(this::send);
    }
  }

  /** Submits calls that this thread will wait for. If they are alone, the thread does their I/O. */
  void submitAsCaller(List<? extends Call<?>> together) {
    loop.runAsCaller(() -> submit(together), () -> areWaitingAlone(together));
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

  /** Ends the calls, releases the leases, and then closes the streams. */
  void close() {
    if (!closed.compareAndSet(false, true)) {
      return;
    }
    loop.execute(() -> {
      admitSubmitted();
      calls.endOrdinaryCalls();
      largeCalls.endOrdinaryCalls();
    });
    CompletableFuture<Void> released = fetches.close();
    released.thenRunAsync(this::stop, loop);
    if (!inLoop()) { // The process may exit next.
      released.join();
    }
  }

  private void stop() {
    stopped = true;
    admitSubmitted();
    calls.close();
    largeCalls.close();
    // The thread stops once it has been idle for a moment, in which connections finish closing.
    loop.group().shutdownGracefully(1, 5, TimeUnit.SECONDS);
  }

  private boolean refuses(Call<?> call) {
    return closed.get() && (stopped || !call.updatesLeases());
  }

  private void enqueue(Call<?> call) {
    if (!fits(call, heldBytes.getAndUpdate(held -> fits(call, held) ? held + call.memory : held))) {
      String message = "this client already holds 64 MiB of unanswered requests";
      call.fail(new Failure(Code.RESOURCE_EXHAUSTED, Reason.OVERLOADED, message));
      return;
    }
    call.onEnd = onEnd;
    submitted.add(call);
    if (refuses(call) && submitted.remove(call)) { // Otherwise the loop has it, and ends it.
      call.fail(Failure.CLOSED);
    }
  }

  private boolean areWaitingAlone(List<? extends Call<?>> together) {
    long memory = 0;
    for (Call<?> call : together) {
      memory += call.done.isDone() ? 0 : call.memory;
    }
    return memory > 0 && memory == heldBytes.get();
  }

  /** A write drops its keys whatever its outcome, so that the client sees its own writes. */
  private void onEnd(Call<?> call) {
    heldBytes.addAndGet(-call.memory);
    if (!call.isRead() && (cache != null || !fetches.loads.isEmpty())) {
      onWritten(call.operation.request());
    }
  }

  private void onWritten(io.slotgate.cache.v1.Call write) {
    if (WrittenKeys.areUnknown(write)) {
      fetches.loads.allWritten();
      if (cache != null) {
        cache.dropAll();
      }
    } else {
      List<ByteString> keys = WrittenKeys.of(write);
      fetches.loads.written(keys);
      if (cache != null) {
        cache.drop(keys);
      }
    }
  }

  private void renewTrust() {
    loop.execute(calls::renewTrust);
  }

  /** A lone call always fits: whether it is too large is the server's decision. */
  private static boolean fits(Call<?> call, long held) {
    return held == 0 || held + call.memory <= 64 << 20;
  }

  private void send() {
    sendScheduled.set(false);
    admitSubmitted();
    if (!stopped) {
      calls.advance();
      largeCalls.advance();
    }
  }

  private void admitSubmitted() {
    long now = System.nanoTime();
    for (Call<?> call = submitted.poll(); call != null; call = submitted.poll()) {
      if (refuses(call)) {
        call.fail(Failure.CLOSED);
      } else {
        dispatcherOf(call).submit(call, now);
      }
    }
  }

  /** A large call would delay the others, and end their stream if it were past the size limit. */
  private Dispatcher dispatcherOf(Call<?> call) {
    return call.size > Batch.MAX_SIZE ? largeCalls : calls;
  }
}
