package io.slotgate;

import static java.util.concurrent.TimeUnit.MICROSECONDS;
import static java.util.concurrent.TimeUnit.MILLISECONDS;

import io.grpc.netty.shaded.io.netty.channel.SingleThreadIoEventLoop;
import io.grpc.netty.shaded.io.netty.channel.nio.NioIoHandler;
import java.util.concurrent.atomic.AtomicReference;
import java.util.concurrent.locks.LockSupport;
import java.util.function.BooleanSupplier;

/**
 * An event loop that a lone caller runs on its own thread, so that no thread wakes another for its
 * call. One thread at a time is the runner. The loop's own thread gives that role up after a lone
 * call, and takes it back when there is other work, or when no call came for a whole PAUSE.
 */
final class SharedEventLoop extends SingleThreadIoEventLoop {
  private static final long PAUSE = MILLISECONDS.toNanos(10);
  private static final long POLL_INTERVAL = MICROSECONDS.toNanos(250);

  private final AtomicReference<Thread> runner = new AtomicReference<>();
  private final BooleanSupplier hasNoCalls;
  private volatile Thread own;
  private volatile boolean hadLoneCall;
  private volatile long lastRun = System.nanoTime(); // by a caller

  SharedEventLoop(BooleanSupplier hasNoCalls) {
    super(null, Loop.THREADS, NioIoHandler.newFactory());
    this.hasNoCalls = hasNoCalls;
  }

  /** Runs start. If the loop is free, it then runs the loop for as long as waiting holds. */
  void runAsCaller(Runnable start, BooleanSupplier waiting) {
    Thread caller = Thread.currentThread();
    // A virtual thread is left out, since waiting in a selector can block its carrier thread.
    boolean virtual = caller.getClass().getName().endsWith("VirtualThread");
    boolean lone = !virtual && hasNoCalls.getAsBoolean();
    hadLoneCall = lone;
    if (!lone || own == null || !runner.compareAndSet(null, caller)) {
      start.run();
      return;
    }
    try {
      start.run();
      runAllTasks(PAUSE);
      while (waiting.getAsBoolean() && !caller.isInterrupted()) {
        super.runIo();
        runAllTasks(PAUSE);
      }
      lastRun = System.nanoTime();
    } finally {
      runner.set(null);
      wakeIfNeeded();
    }
  }

  /**
   * Runs the loop once without waiting, if it has no runner and has not just run. A caller that
   * only hits the local cache makes no call, and reports would otherwise wait for up to two PAUSEs.
   */
  void poll(long now) {
    if (runner.get() != null || now - lastRun < POLL_INTERVAL || own == null
        || !runner.compareAndSet(null, Thread.currentThread())) {
      return;
    }
    try {
      lastRun = now;
      execute(() -> {}); // While there is a task, Netty does not wait for I/O.
      super.runIo();
      runAllTasks(PAUSE);
    } finally {
      runner.set(null);
      wakeIfNeeded();
    }
  }

  @Override
  public boolean inEventLoop(Thread thread) {
    return runner.get() == thread;
  }

  @Override
  public void execute(Runnable task) {
    super.execute(task);
    wakeIfNeeded();
  }

  @Override
  protected void run() {
    runner.set(Thread.currentThread());
    own = Thread.currentThread();
    super.run();
  }

  @Override
  protected int runIo() {
    if (hadLoneCall && isIdle()) {
      runner.set(null);
      while (hadLoneCall && isIdle() || !runner.compareAndSet(null, own)) {
        hadLoneCall = false;
        LockSupport.parkNanos(PAUSE);
      }
    }
    return super.runIo();
  }

  /** A caller's interrupt counts as a task, or Netty would clear it and wait again. */
  @Override
  protected boolean hasTasks() {
    Thread thread = Thread.currentThread();
    return super.hasTasks() || thread != own && thread.isInterrupted();
  }

  private void wakeIfNeeded() {
    if (runner.get() == null && !isIdle()) {
      LockSupport.unpark(own);
    }
  }

  private boolean isIdle() {
    return hasNoCalls.getAsBoolean() && pendingTasks() == 0 && !isShuttingDown();
  }
}
