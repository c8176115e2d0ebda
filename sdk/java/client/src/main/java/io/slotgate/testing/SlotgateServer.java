package io.slotgate.testing;

import static java.util.concurrent.TimeUnit.SECONDS;

import io.slotgate.Client;
import io.slotgate.ClientBuilder;
import java.io.BufferedReader;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/**
 * A running {@code slotgate dev}. It serves a cluster of its own if {@code redis-server} or {@code
 * valkey-server} is on the path, and otherwise an embedded store. The program is {@code
 * $SLOTGATE_TEST_BINARY}, or else {@code slotgate} on the path. It needs no test framework.
 */
public final class SlotgateServer implements AutoCloseable {
  /** The timeout of its clients, which is long enough for a slow, busy machine. */
  public static final Duration TIMEOUT = Duration.ofSeconds(30);

  private static final int START_SECONDS = 60;
  private static final int STOP_SECONDS = 10;
  private static SlotgateServer shared;

  private final Process process;
  private final Thread stopAtExit = new Thread(this::stop);
  private final StringBuffer startupLog = new StringBuffer();
  private final CompletableFuture<Boolean> started = new CompletableFuture<>();
  private volatile String target;
  private volatile String seeds;

  private SlotgateServer(Process process) {
    this.process = process;
    Runtime.getRuntime().addShutdownHook(stopAtExit);
    Thread reader = new Thread(this::readOutput, "slotgate-dev-output");
    reader.setDaemon(true);
    reader.start();
  }

  /** Returns the server that all tests of this JVM share. It stops when the JVM exits. */
  public static synchronized SlotgateServer shared() {
    if (shared == null || !shared.process.isAlive()) {
      shared = start();
    }
    return shared;
  }

  /** Starts a server on free ports, with further flags of {@code slotgate dev}. */
  public static SlotgateServer start(String... flags) {
    String program = System.getenv().getOrDefault("SLOTGATE_TEST_BINARY", "");
    return start(program.isEmpty() ? "slotgate" : program, List.of(flags));
  }

  static SlotgateServer start(String program, List<String> flags) {
    SlotgateServer server = new SlotgateServer(launch(program, flags));
    if (!server.started.completeOnTimeout(false, START_SECONDS, SECONDS).join()) {
      server.close();
      throw new IllegalStateException(program + " did not start:\n" + server.startupLog);
    }
    return server;
  }

  /** Returns the server's address, for {@link Client#builder} or {@code slotgate.target}. */
  public String target() {
    return target;
  }

  /** Returns the addresses of its nodes, separated by commas, for a Redis client. */
  public String seeds() {
    return seeds;
  }

  /** Returns a new client, which the caller closes. */
  public Client connect() {
    return clientBuilder().build();
  }

  /** Starts to configure such a client. */
  public ClientBuilder clientBuilder() {
    return Client.builder(target).timeout(TIMEOUT);
  }

  /** Stops the server, and waits until it has removed its cluster. */
  @Override
  public void close() {
    stop();
    try {
      Runtime.getRuntime().removeShutdownHook(stopAtExit);
    } catch (IllegalStateException ignored) {
      // The JVM is already exiting.
    }
  }

  private static Process launch(String program, List<String> flags) {
    List<String> words = new ArrayList<>(
        List.of(program, "dev", "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"));
    words.addAll(flags);
    ProcessBuilder command = new ProcessBuilder(words).redirectErrorStream(true);
    // A developer may have set these for another server.
    command.environment().keySet()
        .removeIf(name -> name.startsWith("SLOTGATE_") && !name.equals("SLOTGATE_ENGINE"));
    try {
      return command.start();
    } catch (IOException e) {
      throw new IllegalStateException("cannot run " + program + ". Run `make install` in a "
          + "checkout of slotgate, or set SLOTGATE_TEST_BINARY to the program's path", e);
    }
  }

  /** Reads to the end, so that the server never waits for its output to be read. */
  private void readOutput() {
    try (BufferedReader output = process.inputReader()) {
      for (String line = output.readLine(); line != null; line = output.readLine()) {
        if (!started.isDone()) {
          readStartupLine(line);
        }
      }
    } catch (IOException e) {
      startupLog.append(e);
    }
    started.complete(false);
  }

  private void readStartupLine(String line) {
    startupLog.append(line).append('\n');
    if (line.startsWith("  gRPC ")) {
      target = line.substring("  gRPC ".length()).strip();
    } else if (line.startsWith("  Seeds ")) {
      seeds = line.substring("  Seeds ".length()).strip();
      started.complete(true);
    }
  }

  /** Java cannot send SIGINT. The server handles SIGTERM in the same way. */
  private void stop() {
    process.toHandle().destroy(); // Process.destroy would close the output under the server.
    if (process.onExit().completeOnTimeout(null, STOP_SECONDS, SECONDS).join() == null) {
      process.descendants().forEach(ProcessHandle::destroyForcibly);
      process.destroyForcibly().onExit().join();
    }
  }
}
