package io.slotgate;

import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import io.grpc.ChannelCredentials;
import io.grpc.ManagedChannel;
import io.grpc.netty.shaded.io.grpc.netty.NettyChannelBuilder;
import io.grpc.netty.shaded.io.netty.channel.ChannelOption;
import io.grpc.netty.shaded.io.netty.channel.EventLoopGroup;
import io.grpc.netty.shaded.io.netty.channel.nio.NioEventLoopGroup;
import io.grpc.netty.shaded.io.netty.channel.socket.nio.NioDomainSocketChannel;
import io.grpc.netty.shaded.io.netty.channel.socket.nio.NioSocketChannel;
import io.grpc.netty.shaded.io.netty.util.concurrent.DefaultThreadFactory;
import io.slotgate.Target.Endpoint;
import java.net.UnixDomainSocketAddress;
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

  /** Returns a channel whose I/O and callbacks run on the loop. */
  ManagedChannel newChannel(Endpoint endpoint, ChannelCredentials credentials) {
    NettyChannelBuilder channel = NettyChannelBuilder.forAddress(endpoint.address(), credentials);
    if (endpoint.address() instanceof UnixDomainSocketAddress) {
      channel.channelType(NioDomainSocketChannel.class, UnixDomainSocketAddress.class);
      channel.withOption(ChannelOption.SO_KEEPALIVE, null); // gRPC sets it, and Netty would warn.
    } else {
      channel.channelType(NioSocketChannel.class);
    }
    return channel
        .eventLoopGroup(group)
        .executor(this)
        .overrideAuthority(endpoint.authority())
        // Linux repeats an unanswered SYN at ever longer intervals, so a new attempt notices an
        // outage's end sooner.
        .withOption(ChannelOption.CONNECT_TIMEOUT_MILLIS, 2000)
        .disableRetry()
        // The server bounds its responses. A second bound here would let one large value end the
        // stream that others share.
        .maxInboundMessageSize(Integer.MAX_VALUE)
        // A fixed window spares the pings by which gRPC would size it.
        .flowControlWindow(16 << 20)
        .keepAliveTime(10, SECONDS)
        .keepAliveTimeout(5, SECONDS)
        .build();
  }

  /** Stops the thread once it has been idle for a moment, in which channels finish closing. */
  void stop() {
    group.shutdownGracefully(1, 5, SECONDS);
  }
}
