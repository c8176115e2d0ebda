package io.slotgate;

import io.slotgate.Target.Endpoint;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Queue;
import java.util.Set;
import java.util.concurrent.ThreadLocalRandom;
import java.util.function.Consumer;
import java.util.function.Function;

/**
 * Chooses the current server, to which all new calls go.
 *
 * <p>To choose, it probes the servers in turn, and the first to respond wins. It does so when the
 * current server drains, fails or falls silent, and after its share of messages. gRPC's own
 * policies balance streams rather than messages, and keep using a frozen server.
 */
final class Balancer {
  /** How often {@link #tick} must run while calls are made. */
  static final Duration TICK = Duration.ofMillis(100);

  private static final int MESSAGES_PER_SERVER = 256;
  private static final long PROBE_AFTER_NANOS = Duration.ofMillis(500).toNanos();
  private static final long SILENT_AFTER_NANOS = Duration.ofSeconds(1).toNanos();
  private static final long PROBE_ALL_NANOS = Duration.ofMillis(250).toNanos();
  private static final Duration ADDRESS_AGE = Duration.ofSeconds(10);
  private static final Duration ADDRESS_AGE_AFTER_FAILURE = Duration.ofSeconds(1);

  private final Function<Endpoint, Server> connect;
  private final Runnable onChosen;
  private final Resolver resolver;
  private final List<Server> servers = new ArrayList<>();

  /** Servers whose addresses are gone. Each is closed once it has no calls. */
  private final List<Server> retired = new ArrayList<>();

  /** The servers that the choice in progress has not yet probed. */
  private final Queue<Server> candidates = new ArrayDeque<>();

  private Server current;
  private boolean choosing = true;
  private int messagesSent;
  private long lastProbe;
  private Failure lastFailure;
  private boolean addressesSuspect;
  private boolean closed;

  Balancer(List<Target> targets, Loop loop, Function<Endpoint, Server> connect, Runnable onChosen) {
    this.connect = connect;
    this.onChosen = onChosen;
    resolver = new Resolver(targets, loop, this::setAddresses, failure -> lastFailure = failure);
  }

  void start() {
    resolver.refresh(Duration.ZERO);
  }

  /** Returns the server for new calls, or null while one is being chosen. */
  Server pick() {
    // It may have frozen while the client was idle, and a write sent to it could not be moved.
    if (current != null && servers.size() > 1 && current.silence() >= SILENT_AFTER_NANOS) {
      holdCallsAndChoose(0);
    }
    return current;
  }

  /** Returns why there is no current server, or null if there is one or no cause is known. */
  Failure lastFailure() {
    return current == null ? lastFailure : null;
  }

  /** Counts a message to the current server, which keeps getting calls until another is chosen. */
  void countMessage() {
    if (++messagesSent >= MESSAGES_PER_SERVER && !choosing && servers.size() > 1) {
      choose(servers.indexOf(current) + 1);
    }
  }

  void markUnavailable(Server server, Failure failure) {
    addressesSuspect = true;
    if (server == current) {
      lastFailure = failure;
      holdCallsAndChoose(1);
    }
  }

  /** Does the periodic work. It passes on each silent server for which there is a replacement. */
  void tick(Consumer<Server> onReplaced) {
    if (current == null || addressesSuspect) {
      addressesSuspect &= !resolver.refresh(ADDRESS_AGE_AFTER_FAILURE);
    } else {
      resolver.refresh(ADDRESS_AGE);
    }
    continueChoice();
    servers.forEach(server -> checkSilence(server, onReplaced));
    retired.forEach(server -> checkSilence(server, onReplaced));
    retired.stream().filter(server -> !server.hasCalls()).forEach(Server::close);
    retired.removeIf(server -> !server.hasCalls());
  }

  void close() {
    closed = true;
    current = null;
    servers.forEach(Server::close);
    retired.forEach(Server::close);
  }

  private void checkSilence(Server server, Consumer<Server> onReplaced) {
    long silence = server.silence();
    if (silence < PROBE_AFTER_NANOS || server != current && !server.hasCalls()) {
      return;
    }
    probe(server);
    if (silence < SILENT_AFTER_NANOS) {
      return;
    }
    if (server == current) {
      holdCallsAndChoose(0);
    } else if (current != null) {
      onReplaced.accept(server);
    }
  }

  /** Chooses anew, starting at this offset from the current server. */
  private void holdCallsAndChoose(int offset) {
    int first = servers.indexOf(current) + offset;
    current = null;
    choose(first);
  }

  private void choose(int first) {
    List<Server> order = new ArrayList<>(servers);
    Collections.rotate(order, -first);
    candidates.clear();
    candidates.addAll(order);
    choosing = true;
    continueChoice();
  }

  /** Probes the next candidate or, when all have been tried, every server again. */
  private void continueChoice() {
    if (!choosing) {
      return;
    }
    long now = System.nanoTime();
    if (!candidates.isEmpty()) {
      lastProbe = now;
      probe(candidates.remove());
    } else if (now - lastProbe >= PROBE_ALL_NANOS) {
      lastProbe = now;
      servers.forEach(this::probe);
    }
  }

  private void probe(Server server) {
    if (!closed) {
      server.probe(() -> responded(server), failure -> probeFailed(server, failure));
    }
  }

  private void responded(Server server) {
    if (choosing && !closed && servers.contains(server)) {
      current = server;
      choosing = false;
      messagesSent = 0;
      lastFailure = null;
      onChosen.run();
    }
  }

  private void probeFailed(Server server, Failure failure) {
    if (server == current) {
      markUnavailable(server, failure);
    } else if (choosing && servers.contains(server)) {
      lastFailure = failure;
      continueChoice();
    }
  }

  private void setAddresses(Set<Endpoint> endpoints) {
    if (closed) {
      return;
    }
    List<Server> gone = servers.stream().filter(s -> !endpoints.contains(s.endpoint)).toList();
    servers.removeAll(gone);
    candidates.removeAll(gone);
    retired.addAll(gone);
    List<Endpoint> known = servers.stream().map(server -> server.endpoint).toList();
    endpoints.stream().filter(e -> !known.contains(e)).map(connect).forEach(servers::add);

    boolean changed = !gone.isEmpty() || servers.size() > known.size();
    if (changed && !servers.contains(current)) {
      current = null;
      choose(ThreadLocalRandom.current().nextInt(servers.size()));
    }
  }
}
