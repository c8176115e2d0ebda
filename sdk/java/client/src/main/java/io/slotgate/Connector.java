package io.slotgate;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import io.grpc.Status.Code;
import java.time.Duration;
import java.util.HashSet;
import java.util.Set;
import java.util.concurrent.Future;
import java.util.concurrent.ThreadLocalRandom;

/** Opens a stream, trying the addresses in turn, and knows how long an outage has lasted. */
final class Connector {
  // An attempt is short, because Linux repeats an unanswered SYN at ever longer intervals. The next
  // starts after the interval, also while earlier ones are running.
  private static final long ATTEMPT_TIMEOUT = SECONDS.toNanos(2);
  private static final long ATTEMPT_INTERVAL = MILLISECONDS.toNanos(250);
  private static final int MAX_ATTEMPTS = 4;

  // The pause after every address has failed doubles within these bounds.
  private static final long MIN_PAUSE = MILLISECONDS.toNanos(50);
  private static final long MAX_PAUSE = MILLISECONDS.toNanos(500);

  private final Loop loop;
  private final Servers servers;
  private final Credentials credentials;
  private final Dispatcher dispatcher;
  private final Set<Stream> attempts = new HashSet<>();
  private long lastOpened = System.nanoTime() - MIN_PAUSE;
  private long lastSpare = lastOpened;
  private long sparePause;
  private boolean used;
  private Connection early; // made before the first call, for its stream

  // These describe the search for a stream, from start to stop.
  private Future<?> timer; // null unless a search is running
  private long began;
  private long pause;
  private int failures;
  private boolean allHaveFailed;
  Failure cause; // its last failure, or null

  Connector(Loop loop, Servers servers, Credentials credentials, Dispatcher dispatcher) {
    this.loop = loop;
    this.servers = servers;
    this.credentials = credentials;
    this.dispatcher = dispatcher;
  }

  /** Reports whether no server could be reached for the call's whole timeout. A ping waits on. */
  boolean failsAtOnce(Call<?> call) {
    return allHaveFailed
        && !call.operation.request().hasPing()
        && System.nanoTime() - began >= call.operation.timeout().toNanos();
  }

  /** Starts to connect, so that the first call need not wait for the handshakes. */
  void connectEarly() {
    servers.refresh(Duration.ZERO);
    servers.afterLookups(() -> early = used || servers.count() == 0 ? null : nextConnection());
  }

  /** Searches until a stream opens, a server refuses the client, or the client is idle. */
  void start() {
    if (timer == null) {
      used = true;
      began = System.nanoTime();
      pause = MIN_PAUSE;
      failures = 0;
      attemptAfter(lastOpened + MIN_PAUSE - began); // A call may end each stream that it is on.
    }
  }

  void stop() {
    if (timer != null) {
      timer.cancel(false);
      timer = null;
      cause = null;
      allHaveFailed = false;
      attempts.forEach(Stream::close);
      attempts.clear();
    }
  }

  void close() {
    used = true;
    stop();
    attempts.forEach(Stream::close); // for a spare stream
    if (early != null) {
      early.close();
    }
  }

  /** Makes one attempt to open a stream to another server, less often while that fails. */
  void openSpare(long now) {
    if (now - lastSpare >= sparePause && attempts.isEmpty()) {
      sparePause = Math.min(Math.max(2 * sparePause, SECONDS.toNanos(1)), Dispatcher.IDLE_TIME);
      lastSpare = now;
      open(nextConnection(), true);
    }
  }

  private void attemptAfter(long delay) {
    if (timer != null) {
      timer.cancel(false);
    }
    timer = loop.schedule(delay, this::attempt);
  }

  private void attempt() {
    servers.refresh(Duration.ofSeconds(1));
    if (servers.count() > 0 && attempts.size() < MAX_ATTEMPTS) {
      open(nextConnection(), true);
    }
    attemptAfter(ATTEMPT_INTERVAL);
    if (servers.count() == 0) {
      Future<?> waiting = timer;
      servers.afterLookups(() -> {
        if (timer == waiting && servers.count() > 0) { // Otherwise a later attempt has taken over.
          attempt();
        } else if (timer == waiting) {
          onFailure(servers.failure);
        }
      });
    }
  }

  private Connection nextConnection() {
    Connection made = early;
    early = null;
    var avoid = dispatcher.endpointsInUse();
    return made != null ? made : new Connection(servers.next(avoid), credentials, loop);
  }

  private void open(Connection connection, boolean mayRenewToken) {
    String token = credentials.token().get();
    Stream stream = new Stream(connection, token, dispatcher.queue, dispatcher.cache != null);
    stream.onChange = changed -> onAnswer(stream, token, mayRenewToken);
    attempts.add(stream);
    loop.schedule(ATTEMPT_TIMEOUT, () -> {
      if (attempts.remove(stream)) {
        stream.close();
        onFailure(new Failure(Code.UNAVAILABLE, stream.endpoint + " did not answer within 2 s"));
      }
    });
  }

  private void onAnswer(Stream stream, String token, boolean mayRenewToken) {
    attempts.remove(stream);
    if (stream.failure == null) {
      lastOpened = System.nanoTime();
      stop();
      sparePause = dispatcher.adopt(stream) ? 0 : sparePause;
      return;
    }
    stream.close();
    boolean renew = mayRenewToken && stream.failure.code() == Code.UNAUTHENTICATED;
    if (renew && !credentials.token().get().equals(token)) {
      open(new Connection(stream.endpoint, credentials, loop), false);
    } else {
      onFailure(stream.failure);
    }
  }

  private void onFailure(Failure failure) {
    if (timer == null) {
      return; // It was a spare stream, so the calls have another.
    }
    cause = failure;
    if (dispatcher.givesUpAfter(failure)) {
      stop();
    } else if (++failures % Math.max(servers.count(), 1) == 0) {
      allHaveFailed = true;
      attemptAfter(ThreadLocalRandom.current().nextLong(pause / 2, pause));
      pause = Math.min(2 * pause, MAX_PAUSE);
    } else {
      attemptAfter(0);
    }
  }
}
