package io.slotgate;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;
import static org.junit.jupiter.api.Assertions.assertNotSame;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.grpc.netty.shaded.io.netty.channel.ChannelHandlerContext;
import io.grpc.netty.shaded.io.netty.channel.SimpleChannelInboundHandler;
import io.grpc.netty.shaded.io.netty.channel.socket.nio.NioSocketChannel;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.BooleanSupplier;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

@Timeout(value = 30, threadMode = Timeout.ThreadMode.SEPARATE_THREAD)
class SharedEventLoopTest {
  private final SharedEventLoop loop = new SharedEventLoop(() -> true);

  @AfterEach
  void theLoopStops() throws InterruptedException {
    assertTrue(loop.shutdownGracefully(0, 0, SECONDS).await(30, SECONDS));
  }

  @Test
  void aLoneCallerRunsItsOwnTasks() {
    CompletableFuture<Thread> ranOn = new CompletableFuture<>();
    runHere(() -> loop.execute(() -> ranOn.complete(Thread.currentThread())), () -> false);
    assertSame(Thread.currentThread(), ranOn.join());
  }

  @Test
  void aTimerRunsAfterItsCallerHasLeft() {
    CompletableFuture<Void> left = new CompletableFuture<>();
    CompletableFuture<Thread> ranOn = new CompletableFuture<>();
    Runnable timer = () -> {
      if (left.isDone()) {
        ranOn.complete(Thread.currentThread());
      }
    };
    runHere(() -> loop.scheduleAtFixedRate(timer, 1, 1, MILLISECONDS), () -> false);
    left.complete(null);
    assertNotSame(Thread.currentThread(), ranOn.join());
  }

  @Test
  void aPollReadsWhatHasArrivedOnTheCallersThread() throws IOException, InterruptedException {
    BlockingQueue<Thread> readers = new LinkedBlockingQueue<>();
    try (ServerSocket server = new ServerSocket(0, 1, InetAddress.getLoopbackAddress())) {
      NioSocketChannel channel = new NioSocketChannel();
      channel.pipeline().addLast(new SimpleChannelInboundHandler<Object>() {
        @Override
        protected void channelRead0(ChannelHandlerContext context, Object data) {
          readers.add(Thread.currentThread());
        }
      });
      loop.register(channel).sync();
      channel.connect(server.getLocalSocketAddress()).sync();
      try (Socket peer = server.accept()) {
        do { // On a busy machine, the loop's own thread can come first.
          runHere(() -> {}, () -> false);
          peer.getOutputStream().write(1);
          while (readers.isEmpty()) {
            loop.poll(System.nanoTime());
          }
        } while (readers.take() != Thread.currentThread());
      }
    }
    assertTrue(readers.isEmpty());
  }

  @Test
  void anInterruptEndsTheWaitAndIsKept() {
    Thread caller = Thread.currentThread();
    Thread interrupter = new Thread(() -> {
      while (!caller.getStackTrace()[0].getClassName().startsWith("sun.nio.ch.")) {
        Thread.yield();
      }
      caller.interrupt();
    });
    runHere(interrupter::start, () -> true);
    assertTrue(Thread.interrupted());
  }

  /** Makes calls until the loop lets this thread run one, and runs start in that one. */
  private void runHere(Runnable start, BooleanSupplier waiting) {
    AtomicBoolean started = new AtomicBoolean();
    while (!started.get()) {
      loop.runAsCaller(() -> {
        started.set(loop.inEventLoop());
        if (started.get()) {
          start.run();
        } else {
          loop.submit(() -> {}).syncUninterruptibly();
        }
      }, waiting);
    }
  }
}
