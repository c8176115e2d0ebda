package io.slotgate;

import static java.util.Objects.requireNonNull;

import io.grpc.ChannelCredentials;
import io.grpc.InsecureChannelCredentials;
import io.grpc.Metadata;
import io.grpc.TlsChannelCredentials;
import io.grpc.netty.shaded.io.grpc.netty.NettyChannelBuilder;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Executor;
import java.util.concurrent.ForkJoinPool;

/** Configures a {@link Client}. Get one from {@link Client#builder}. */
public final class ClientBuilder {
  private static final Metadata.Key<String> AUTHORIZATION =
      Metadata.Key.of("authorization", Metadata.ASCII_STRING_MARSHALLER);

  /** Not the common pool, which has a single thread on a machine with two cores. */
  private static final Executor DEFAULT_EXECUTOR =
      new ForkJoinPool(
          Math.max(4, Runtime.getRuntime().availableProcessors()),
          ForkJoinPool.defaultForkJoinWorkerThreadFactory,
          null,
          true);

  private final List<Target> targets;
  private ChannelCredentials credentials = InsecureChannelCredentials.create();
  private String token = "";
  private Settings settings = Settings.DEFAULT;
  private Executor executor = DEFAULT_EXECUTOR;

  ClientBuilder(String target) {
    targets = Target.parse(requireNonNull(target, "target"));
  }

  /**
   * Presents a bearer token. White space around it is ignored. Without TLS it travels in the clear.
   */
  public ClientBuilder token(String token) {
    String stripped = requireNonNull(token, "token").strip();
    if (stripped.chars().anyMatch(c -> c < ' ' || c > '~')) {
      throw new IllegalArgumentException("token: has a character that is not printable ASCII");
    }
    this.token = stripped;
    return this;
  }

  /** Connects over TLS, and trusts the JVM's certificate authorities. */
  public ClientBuilder tls() {
    return tls(TlsChannelCredentials.create());
  }

  /** Connects over TLS, and trusts only the certificate authorities in a PEM file. */
  public ClientBuilder tls(Path caFile) {
    try {
      return tls(TlsChannelCredentials.newBuilder().trustManager(caFile.toFile()).build());
    } catch (IOException e) {
      throw new UncheckedIOException("caFile: cannot read " + caFile, e);
    }
  }

  /** Connects with gRPC credentials, such as {@link TlsChannelCredentials} for mutual TLS. */
  public ClientBuilder tls(ChannelCredentials credentials) {
    try {
      // This parses the certificates, so that a bad one is reported here and not by later calls.
      NettyChannelBuilder.forTarget("unused", requireNonNull(credentials, "credentials"));
    } catch (IllegalArgumentException e) {
      throw new IllegalArgumentException("tls: " + e.getMessage(), e);
    }
    this.credentials = credentials;
    return this;
  }

  /** Sets how long a call may take, with its retries. The default is 3 s. */
  public ClientBuilder timeout(Duration timeout) {
    settings = settings.withTimeout(timeout);
    return this;
  }

  /**
   * Sets where the futures of {@link AsyncClient} complete. The default is a small shared pool. An
   * executor that runs tasks directly runs them on the client's only thread: they must not block.
   */
  public ClientBuilder executor(Executor executor) {
    this.executor = requireNonNull(executor, "executor");
    return this;
  }

  /** Returns the client, which starts to connect in the background. */
  public Client build() {
    Metadata headers = new Metadata();
    if (!token.isEmpty()) {
      headers.put(AUTHORIZATION, "Bearer " + token);
    }
    return new Client(new Dispatcher(targets, credentials, headers), executor, settings);
  }
}
