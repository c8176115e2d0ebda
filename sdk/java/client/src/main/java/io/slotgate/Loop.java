package io.slotgate;

import io.grpc.netty.shaded.io.netty.channel.EventLoopGroup;
import io.grpc.netty.shaded.io.netty.channel.nio.NioEventLoopGroup;
import io.grpc.netty.shaded.io.netty.util.concurrent.DefaultThreadFactory;
import java.util.concurrent.Executor;
import java.util.concurrent.Future;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.TimeUnit;
import java.util.function.BooleanSupplier;

/** Runs a client's logic and its sockets, one task at a time. It has one daemon thread. */
record Loop(EventLoopGroup group, boolean shared) implements Executor {
  static final ThreadFactory THREADS = new DefaultThreadFactory("slotgate", true);

  @SuppressWarnings("deprecation") // An older gRPC lacks the replacement of NioEventLoopGroup.
  static Loop create(BooleanSupplier hasNoCalls) {
    try {
      return new Loop(new SharedEventLoop(hasNoCalls), true);
    } catch (LinkageError e) { // The application's gRPC has Netty 4.1.
      return new Loop(new NioEventLoopGroup(1, THREADS), false);
    }
  }

  @Override
  public void execute(Runnable task) {
    try {
      group.execute(task);
    } catch (RejectedExecutionException ignored) {
      // The loop has stopped, and every call ended before that.
    }
  }

  Future<?> schedule(long delayNanos, Runnable task) {
    return group.schedule(task, delayNanos, TimeUnit.NANOSECONDS);
  }

  boolean isCurrentThread() {
    return group.next().inEventLoop();
  }

  /** Reads what has arrived, if no thread has been doing so. It does not block. */
  void poll(long now) {
    if (shared) {
      ((SharedEventLoop) group).poll(now);
    }
  }

  void runAsCaller(Runnable start, BooleanSupplier waiting) {
    if (shared) {
      ((SharedEventLoop) group).runAsCaller(start, waiting);
    } else {
      start.run();
    }
  }
}
