package io.slotgate;

import static java.util.concurrent.TimeUnit.SECONDS;

import io.grpc.CallOptions;
import io.grpc.ClientCall;
import io.grpc.Context;
import io.grpc.ManagedChannel;
import io.grpc.netty.shaded.io.grpc.netty.NettyChannelBuilder;
import io.grpc.netty.shaded.io.netty.buffer.ByteBuf;
import io.grpc.netty.shaded.io.netty.channel.Channel;
import io.grpc.netty.shaded.io.netty.channel.ChannelHandlerContext;
import io.grpc.netty.shaded.io.netty.channel.ChannelInboundHandlerAdapter;
import io.grpc.netty.shaded.io.netty.channel.ChannelOption;
import io.grpc.netty.shaded.io.netty.channel.socket.nio.NioDomainSocketChannel;
import io.grpc.netty.shaded.io.netty.channel.socket.nio.NioSocketChannel;
import io.slotgate.Target.Endpoint;
import io.slotgate.cache.v1.CacheServiceGrpc;
import io.slotgate.cache.v1.MultiplexRequest;
import io.slotgate.cache.v1.MultiplexResponse;
import java.net.UnixDomainSocketAddress;

/** A gRPC channel to one address, whose I/O and callbacks run on the loop. */
final class Connection {
  final Endpoint endpoint;
  private final Loop loop;
  private final ManagedChannel channel;
  private ChannelHandlerContext socket; // null until gRPC has made one
  long received; // bytes, since the stream last reset this count

  Connection(Endpoint endpoint, Credentials credentials, Loop loop) {
    this.endpoint = endpoint;
    this.loop = loop;
    boolean unix = endpoint.address() instanceof UnixDomainSocketAddress;
    channel =
        NettyChannelBuilder.forAddress(endpoint.address(), credentials.tls().get())
            .channelFactory(() -> newSocket(unix), endpoint.address().getClass())
            // gRPC sets this option, and Netty would warn that a Unix socket lacks it.
            .withOption(ChannelOption.SO_KEEPALIVE, unix ? null : true)
            .eventLoopGroup(loop.group())
            .executor(loop)
            .overrideAuthority(endpoint.authority())
            .disableRetry()
            // The server bounds its responses. A second bound here would let one large value end
            // the stream that others share.
            .maxInboundMessageSize(Integer.MAX_VALUE)
            // A fixed window spares the pings by which gRPC would size it.
            .flowControlWindow(16 << 20)
            .build();
    channel.getState(true); // Starts to connect.
  }

  ClientCall<MultiplexRequest, MultiplexResponse> newRpc() {
    // A caller's thread may be running the loop. Its gRPC deadline must not end a shared stream.
    Context callers = Context.ROOT.attach();
    try {
      return channel.newCall(CacheServiceGrpc.getMultiplexMethod(), CallOptions.DEFAULT);
    } finally {
      Context.ROOT.detach(callers);
    }
  }

  void close() {
    channel.shutdownNow();
    if (socket != null) {
      // gRPC closes a socket once its last frames are written, which a frozen server can prevent.
      loop.schedule(SECONDS.toNanos(1), socket::close);
    }
  }

  private Channel newSocket(boolean unix) {
    Channel created = unix ? new NioDomainSocketChannel() : new NioSocketChannel();
    // gRPC shows nothing of a message until all of it has arrived, so bytes are counted here.
    socket = created.pipeline().addFirst(new ChannelInboundHandlerAdapter() {
      @Override
      public void channelRead(ChannelHandlerContext context, Object data) {
        received += ((ByteBuf) data).readableBytes();
        context.fireChannelRead(data);
      }
    }).firstContext();
    return created;
  }
}
