package io.slotgate;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import io.grpc.Status.Code;
import io.slotgate.Target.Endpoint;
import java.time.Duration;
import java.util.HashSet;
import java.util.Set;
import java.util.concurrent.Future;
import java.util.concurrent.ThreadLocalRandom;

/** Opens a stream, trying the addresses in turn, and knows how long an outage has lasted. */
final class Connector {
  /** It is short, because Linux repeats an unanswered SYN at ever longer intervals. */
  private static final long ATTEMPT_TIMEOUT = SECONDS.toNanos(2);

  /** How long an attempt runs before the next starts too. */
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
  private long nextSpare = System.nanoTime();
  private long sparePause;

  // These describe the search for a stream, from start to stop.
  private Future<?> timer; // null unless a search is running
  private long began;
  private long pause;
  private int failures;
  private boolean allHaveFailed;
  private Failure cause;

  Connector(Loop loop, Servers servers, Credentials credentials, Dispatcher dispatcher) {
    this.loop = loop;
    this.servers = servers;
    this.credentials = credentials;
    this.dispatcher = dispatcher;
  }

  /** Returns the last failure of the running search, or null. */
  Failure cause() {
    return cause;
  }

  boolean isOutageLongerThan(Duration timeout) {
    return allHaveFailed && System.nanoTime() - began >= timeout.toNanos();
  }

  /** Searches until a stream opens, a server refuses the client, or the client is idle. */
  void start() {
    if (timer == null) {
      began = System.nanoTime();
      pause = MIN_PAUSE;
      failures = 0;
      attemptAfter(lastOpened + MIN_PAUSE - began); // A call may end each stream that it is on.
    }
  }

  void stop() {
    if (timer != null) {
      close();
    }
  }

  /** Ends the search, and also an attempt to open a spare stream. */
  void close() {
    if (timer != null) {
      timer.cancel(false);
    }
    timer = null;
    cause = null;
    allHaveFailed = false;
    attempts.forEach(Stream::close);
    attempts.clear();
  }

  /** Makes one attempt to open a stream to another server, less often while that fails. */
  void openSpare(long now) {
    if (now - nextSpare >= 0 && attempts.isEmpty()) {
      sparePause = Math.min(Math.max(2 * sparePause, SECONDS.toNanos(1)), Dispatcher.IDLE_TIME);
      nextSpare = now + sparePause;
      open(servers.next(dispatcher.endpointsInUse()), credentials.token().current(), true);
    }
  }

  private void attemptAfter(long delay) {
    if (timer != null) {
      timer.cancel(false);
    }
    timer = loop.schedule(delay, this::attempt);
  }

  private void attempt() {
    servers.refresh(Servers.AGE_WHILE_CONNECTING);
    if (servers.count() > 0 && attempts.size() < MAX_ATTEMPTS) {
      open(servers.next(dispatcher.endpointsInUse()), credentials.token().current(), true);
    }
    attemptAfter(ATTEMPT_INTERVAL);
    if (servers.count() == 0) {
      Future<?> waiting = timer;
      servers.afterLookups(() -> onLookedUp(waiting));
    }
  }

  private void onLookedUp(Future<?> waiting) {
    if (timer != waiting) {
      return; // A later attempt has taken over.
    }
    if (servers.count() > 0) {
      attempt();
    } else {
      onFailure(servers.failure());
    }
  }

  private void open(Endpoint endpoint, String token, boolean mayRenewToken) {
    Connection connection = new Connection(endpoint, credentials.tls().get(), loop);
    Stream stream = new Stream(connection, dispatcher.queue);
    stream.onChange(changed -> onAnswer(stream, token, mayRenewToken));
    stream.start(token);
    attempts.add(stream);
    loop.schedule(ATTEMPT_TIMEOUT, () -> {
      if (attempts.remove(stream)) {
        stream.close();
        onFailure(new Failure(Code.UNAVAILABLE, endpoint + " did not answer within 2 s"));
      }
    });
  }

  private void onAnswer(Stream stream, String token, boolean mayRenewToken) {
    attempts.remove(stream);
    Failure failure = stream.failure();
    if (failure == null) {
      onOpened(stream);
      return;
    }
    stream.close();
    boolean renew = mayRenewToken && failure.code() == Code.UNAUTHENTICATED;
    String next = renew ? credentials.token().current() : token;
    if (next.equals(token)) {
      onFailure(failure);
    } else {
      open(stream.endpoint(), next, false);
    }
  }

  private void onOpened(Stream stream) {
    lastOpened = System.nanoTime();
    if (timer == null && !dispatcher.endpointsInUse().contains(stream.endpoint())) {
      nextSpare = lastOpened;
      sparePause = 0;
    }
    stop();
    dispatcher.adopt(stream);
  }

  private void onFailure(Failure failure) {
    if (timer == null) {
      return; // It was a spare stream, so the calls have another.
    }
    cause = failure;
    if (failure.code() != Code.UNAVAILABLE || dispatcher.isIdle()) {
      stop();
      dispatcher.giveUp(failure);
    } else if (++failures % Math.max(servers.count(), 1) == 0) {
      allHaveFailed = true;
      attemptAfter(ThreadLocalRandom.current().nextLong(pause / 2, pause));
      pause = Math.min(2 * pause, MAX_PAUSE);
    } else {
      attemptAfter(0);
    }
  }
}
