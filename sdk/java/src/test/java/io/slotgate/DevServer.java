package io.slotgate;

import java.io.BufferedReader;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.io.Writer;
import java.time.Duration;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** A {@code slotgate dev} process, with its cluster of real nodes. It ends with the JVM. */
public final class DevServer {
  /** Long enough for a slow, busy machine. */
  public static final Duration TIMEOUT = Duration.ofSeconds(30);

  private static final Pattern LISTENING =
      Pattern.compile("\"msg\":\"listening\".*\"grpc\":\"([^\"]+)\"");
  private static String sharedAddress;

  private DevServer() {}

  /** Returns a new client of the server that all tests share. */
  public static Client connect() {
    return builder().build();
  }

  /** Starts to configure such a client. */
  public static synchronized ClientBuilder builder() {
    if (sharedAddress == null) {
      sharedAddress = start("127.0.0.1:0");
    }
    return Client.builder(sharedAddress).timeout(TIMEOUT);
  }

  /** Starts a server, and returns the address that it listens on. */
  static String start(String listen) {
    ProcessBuilder command =
        new ProcessBuilder(
            "target/slotgate", "dev", "--listen", listen, "--admin-listen", "127.0.0.1:0",
            "--log-format", "json");
    try {
      Process process = command.redirectErrorStream(true).start();
      Runtime.getRuntime().addShutdownHook(new Thread(() -> stop(process)));
      BufferedReader log = process.inputReader();
      StringBuilder seen = new StringBuilder();
      for (String line = log.readLine(); line != null; line = log.readLine()) {
        Matcher listening = LISTENING.matcher(line);
        if (listening.find()) {
          discard(log);
          return listening.group(1);
        }
        seen.append(line).append('\n');
      }
      throw new IllegalStateException("slotgate dev did not start:\n" + seen);
    } catch (IOException e) {
      throw new UncheckedIOException("cannot run the server; `make test` builds it", e);
    }
  }

  private static void stop(Process process) {
    process.toHandle().destroy(); // Process.destroy would close the log under the server.
    process.onExit().join();
  }

  private static void discard(BufferedReader log) {
    Thread reader = new Thread(() -> {
      try {
        log.transferTo(Writer.nullWriter());
      } catch (IOException e) {
        throw new UncheckedIOException(e);
      }
    });
    reader.setDaemon(true);
    reader.start();
  }
}
