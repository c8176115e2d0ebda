package io.slotgate;

import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import io.grpc.netty.shaded.io.netty.channel.EventLoopGroup;
import io.grpc.netty.shaded.io.netty.channel.nio.NioEventLoopGroup;
import io.grpc.netty.shaded.io.netty.util.concurrent.DefaultThreadFactory;
import java.util.concurrent.Executor;
import java.util.concurrent.Future;
import java.util.concurrent.RejectedExecutionException;

/**
 * The one daemon thread of a client. It runs both the client's logic and its sockets, so a message
 * passes between no threads on its way to the server or back.
 */
final class Loop implements Executor {
  @SuppressWarnings("deprecation") // An application's older gRPC may lack the replacement.
  private final EventLoopGroup group =
      new NioEventLoopGroup(1, new DefaultThreadFactory("slotgate", true));

  /** Runs task on the loop, or not at all if the loop has stopped. */
  @Override
  public void execute(Runnable task) {
    try {
      group.execute(task);
    } catch (RejectedExecutionException ignored) {
      // Every call ended before the loop stopped.
    }
  }

  Future<?> schedule(long delayNanos, Runnable task) {
    return group.schedule(task, delayNanos, NANOSECONDS);
  }

  EventLoopGroup group() {
    return group;
  }

  /** Stops the thread once it has been idle for a moment, in which channels finish closing. */
  void stop() {
    group.shutdownGracefully(1, 5, SECONDS);
  }
}
