package io.slotgate;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import io.grpc.Status.Code;
import io.slotgate.Target.Endpoint;
import java.lang.System.Logger.Level;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;

/**
 * Gives queued calls to a stream, and notices silence. A client has one dispatcher for large calls
 * and one for all others.
 */
final class Dispatcher {
  /** After this long without a call, spare streams close and attempts to connect end. */
  static final long IDLE_TIME = SECONDS.toNanos(30);

  private static final long CHECK_INTERVAL = MILLISECONDS.toNanos(100);

  /** Fewer bytes than this between two checks may be only the control frames of a proxy. */
  private static final int MIN_DOWNLOAD = 256;

  // A client is busy if it sends this many messages within BUSY_TIME. It then changes to its next
  // stream. One stream at a time keeps the batches as large as possible.
  private static final int MESSAGES_PER_STREAM = 256;
  private static final long BUSY_TIME = SECONDS.toNanos(10);
  private static final int MAX_STREAMS = 3;

  final Queue queue;
  final Connector connector;
  final LocalCache cache; // which the current stream fills; null without one
  volatile boolean serverTracks = true; // false if the last stream could not fill it
  private final Loop loop;
  private final Servers servers;
  private final boolean large;
  private final List<Stream> streams = new ArrayList<>();
  private Stream current; // takes new calls; null if no stream can
  private long currentSince;
  private int messages; // that current has taken
  private long lastCall = System.nanoTime();
  private boolean checkScheduled;
  private boolean warnedOfNoTracking;

  Dispatcher(Loop loop, Servers servers, Credentials credentials, boolean large, LocalCache cache) {
    this.loop = loop;
    this.servers = servers;
    this.large = large;
    this.cache = cache;
    queue = new Queue(loop, () -> {
      scheduleCheck();
      advance();
    });
    connector = new Connector(loop, servers, credentials, this);
  }

  /** Queues a call for the next {@link #advance}, or fails it during a known outage. */
  void submit(Call<?> call, long now) {
    lastCall = now;
    if (connector.failsAtOnce(call)) {
      call.fail(connector.cause);
    } else {
      call.timer = loop.schedule(call.deadline - now, () -> expire(call));
      queue.add(call);
      scheduleCheck();
    }
  }

  /** Gets the queued calls sent: on the current stream, a spare one, or a new one. */
  void advance() {
    if (current == null) {
      use(nextSpare());
    }
    if (isServed()) {
      connector.stop();
      sendQueued();
    } else if (!queue.isEmpty()) {
      connector.start();
    }
  }

  /** Asks for the ping that lets the local cache be used for longer. */
  void renewTrust() {
    if (current != null && current.isTracking()) {
      current.ping();
      scheduleCheck();
    }
  }

  void cancel(Call<?> call) {
    if (call.stream != null && !call.asksForLeases()) { // Otherwise abort tells the server.
      call.stream.cancel(call);
    }
    abort(call, Failure.CANCELLED);
  }

  /** Ends a call before its reply, wherever it is. */
  private void abort(Call<?> call, Failure failure) {
    if (call.stream != null) {
      if (call.asksForLeases()) { // The server must grant no lease after its release has run.
        call.stream.cancel(call);
      }
      call.stream.abandon(call);
    }
    queue.remove(call);
    call.fail(failure);
  }

  /** Ends a call at its deadline. One that waits for a server gets the cause, which says more. */
  private void expire(Call<?> call) {
    Failure cause = connector.cause != null ? connector.cause : call.cause;
    if (call.stream != null || cause == null) {
      String what = call.stream != null ? "no reply" : "no server took the call";
      long millis = call.operation.timeout().toMillis();
      cause = new Failure(Code.DEADLINE_EXCEEDED, what + " within " + millis + " ms");
    }
    abort(call, cause);
  }

  /** Ends all calls but those that update leases, for a client that is closing. */
  void endOrdinaryCalls() {
    List<Call<?>> calls = queue.calls();
    streams.forEach(stream -> calls.addAll(stream.calls()));
    calls.removeIf(Call::updatesLeases);
    calls.forEach(call -> abort(call, Failure.CLOSED));
  }

  void close() {
    connector.close();
    queue.failAll(Failure.CLOSED);
    streams.forEach(stream -> stream.calls().forEach(call -> abort(call, Failure.CLOSED)));
    streams.forEach(Stream::close);
    streams.clear();
    current = null;
  }

  /** Takes a stream that has answered its first ping, and reports whether it was of use. */
  boolean adopt(Stream stream) {
    if (isServed() && endpointsInUse().contains(stream.endpoint)) {
      stream.close();
      return false;
    }
    streams.add(stream);
    stream.onChange = this::onChange;
    use(stream);
    scheduleCheck();
    leaveSilentStreams();
    return true;
  }

  /** Reports whether a failure to connect is final, and if so fails the queued calls with it. */
  boolean givesUpAfter(Failure failure) {
    boolean idle = queue.isEmpty() && System.nanoTime() - lastCall > IDLE_TIME;
    if (failure.code() == Code.UNAVAILABLE && !idle) {
      return false;
    }
    queue.failAll(failure);
    List.copyOf(streams).forEach(this::retire);
    return true;
  }

  List<Endpoint> endpointsInUse() {
    return streams.stream().filter(s -> !s.retired).map(s -> s.endpoint).toList();
  }

  private boolean isServed() {
    return current != null && !current.isSilent();
  }

  private void use(Stream stream) {
    if (cache != null && stream != current) {
      moveTracking(stream);
    }
    current = stream;
    currentSince = System.nanoTime();
    messages = 0;
  }

  private void moveTracking(Stream next) {
    if (current != null) {
      current.stopTracking();
    }
    if (next != null) {
      serverTracks = next.startTracking(cache);
    }
    if (!serverTracks && !warnedOfNoTracking) {
      warnedOfNoTracking = true;
      System.getLogger("io.slotgate").log(Level.WARNING, "the server does not track keys, so the "
          + "local cache keeps nothing: upgrade it, or see its --tracking-memory");
    }
  }

  /** Returns the next stream in turn that could take calls, or null. It may be the current one. */
  private Stream nextSpare() {
    int index = streams.indexOf(current);
    for (int step = 1; step <= streams.size(); step++) {
      Stream stream = streams.get((index + step) % streams.size());
      if (!stream.retired && !stream.isSilent()) {
        return stream;
      }
    }
    return null;
  }

  private void sendQueued() {
    while (!queue.isEmpty() && current.isReady()) {
      long now = System.nanoTime();
      List<Call<?>> batch = takeBatch(now);
      if (batch.isEmpty()) {
        return;
      }
      current.send(batch, now);
      // Another stream would empty the local cache.
      if (!current.isTracking() && ++messages >= MESSAGES_PER_STREAM) {
        spread(now);
      }
    }
  }

  /** Takes the calls of the next message from the queue. */
  private List<Call<?>> takeBatch(long now) {
    List<Call<?>> batch = new ArrayList<>();
    int size = 0;
    while (!queue.isEmpty()) {
      Call<?> call = queue.first();
      if (call.deadline - now <= 0) {
        expire(call);
      } else if (!current.carries(call)) {
        abort(call, Failure.needsUpgrade(call.operation.request()));
      } else if (!call.isRead() && isInDoubt(now)) {
        current.ping();
        break;
      } else if (size > 0 && size + call.size > Batch.MAX_SIZE) {
        break;
      } else {
        queue.remove(call);
        batch.add(call);
        size += call.size;
      }
    }
    return batch;
  }

  /** Reports whether writes must wait for a ping's reply. Once sent, they could not be moved. */
  private boolean isInDoubt(long now) {
    return now - current.lastHeard > (servers.count() > 1 ? SECONDS.toNanos(1) : IDLE_TIME);
  }

  /** Makes a busy client use its next stream, and open another if it has too few. */
  private void spread(long now) {
    boolean busy = now - currentSince < BUSY_TIME;
    if (busy) {
      servers.refresh(Duration.ofSeconds(10));
      if (endpointsInUse().size() < Math.min(MAX_STREAMS, servers.count())) {
        connector.openSpare(now);
      }
    }
    use(busy ? nextSpare() : current);
  }

  private void onChange(Stream stream) {
    boolean draining = stream.failure != null && stream.failure.reason() == Reason.DRAINING;
    if (draining && keeps(stream)) {
      connector.start(); // The next call should not pay for the handshake. A spare stops this.
    }
    if (stream.failure != null) {
      retire(stream);
    }
    advance();
  }

  private void retire(Stream stream) {
    if (stream == current) {
      current = null;
    }
    if (stream.retire()) {
      streams.remove(stream);
    }
    scheduleCheck();
  }

  /** Reports whether a stream stays open while it is idle. */
  private boolean keeps(Stream stream) {
    return stream == current && !large;
  }

  private void scheduleCheck() {
    if (!checkScheduled) {
      checkScheduled = true;
      loop.schedule(CHECK_INTERVAL, this::check);
    }
  }

  private void check() {
    checkScheduled = false;
    List.copyOf(streams).forEach(this::checkStream);
    if (isServed()) {
      leaveSilentStreams();
    } else {
      // What has silenced one connection, such as a NAT, may have silenced the spare ones too.
      streams.stream().filter(stream -> stream != current).toList().forEach(this::retire);
      if (!queue.isEmpty() || streams.stream().anyMatch(Stream::isSilent)) {
        connector.start();
      }
    }
    if (!queue.isEmpty() || streams.stream().anyMatch(s -> s.isWaiting() || !keeps(s))) {
      scheduleCheck();
    }
  }

  private void checkStream(Stream stream) {
    // On the stream of large calls, even a window update shows that an upload goes on.
    stream.check(large ? 1 : MIN_DOWNLOAD);
    if (stream.isSilent()) { // A fetch repeats its request with a new token, after a read.
      stream.calls().stream().filter(Call::asksForLeases).toList()
          .forEach(call -> abort(call, silenceOf(stream)));
    }
    boolean unused = !stream.isWaiting() && System.nanoTime() - stream.lastHeard > IDLE_TIME;
    if (stream.retired || unused && !keeps(stream)) {
      retire(stream);
    }
  }

  private static Failure silenceOf(Stream stream) {
    return new Failure(Code.UNAVAILABLE, stream.endpoint + " is silent");
  }

  /** Moves the reads of silent streams. Writes keep waiting, since the server may run them. */
  private void leaveSilentStreams() {
    for (Stream stream : streams.stream().filter(Stream::isSilent).toList()) {
      for (Call<?> call : stream.calls()) {
        if (call.isRead() && !call.moved) {
          call.moved = true;
          stream.abandon(call);
          queue.retry(call, silenceOf(stream));
        }
      }
      retire(stream);
    }
    advance();
  }
}
