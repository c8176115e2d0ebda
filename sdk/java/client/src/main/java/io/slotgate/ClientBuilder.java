package io.slotgate;

import static java.util.Objects.requireNonNull;

import io.grpc.ChannelCredentials;
import io.grpc.InsecureChannelCredentials;
import io.grpc.TlsChannelCredentials;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Executor;
import java.util.concurrent.ForkJoinPool;
import java.util.function.Supplier;

/** Configures a {@link Client}. Get one from {@link Client#builder}. */
public final class ClientBuilder {
  /** Not the common pool, which has a single thread on a machine with two cores. */
  static final Executor DEFAULT_EXECUTOR =
      new ForkJoinPool(Math.max(4, Runtime.getRuntime().availableProcessors()),
          ForkJoinPool.defaultForkJoinWorkerThreadFactory, null, true);

  private final List<Target> targets;
  private Supplier<ChannelCredentials> tls = InsecureChannelCredentials::create;
  private Supplier<String> token = () -> "";
  private Settings settings = new Settings();
  private Executor executor = DEFAULT_EXECUTOR;
  private long localCacheBytes;
  private int failOpen;

  ClientBuilder(String target) {
    targets = Target.parse(requireNonNull(target, "target"));
  }

  /**
   * Presents a bearer token. White space around it is ignored. Without TLS it travels in the clear.
   */
  public ClientBuilder token(String token) {
    String checked = Token.checked("token", requireNonNull(token, "token"));
    this.token = () -> checked;
    return this;
  }

  /**
   * Presents the bearer token in a file, in place of {@link #token}. The file is read now and again
   * for each stream, so a renewed token needs no new client.
   */
  public ClientBuilder tokenFile(Path file) {
    token = Credentials.renewed(() -> Token.read(requireNonNull(file, "tokenFile")));
    return this;
  }

  /** Connects over TLS, and trusts the JVM's certificate authorities. */
  public ClientBuilder tls() {
    return tls(TlsChannelCredentials.create());
  }

  /** Connects over TLS, and trusts only the certificate authorities in a PEM file. */
  public ClientBuilder tls(Path caFile) {
    return tls(Credentials.readTls(requireNonNull(caFile, "caFile"), null, null));
  }

  /**
   * Connects over mutual TLS. The PEM files are read now and again for each stream, so a renewed
   * certificate needs no new client. The key is in PKCS #8. A null caFile means the JVM's.
   */
  public ClientBuilder tls(Path caFile, Path certFile, Path keyFile) {
    requireNonNull(certFile, "certFile");
    requireNonNull(keyFile, "keyFile");
    tls = Credentials.renewed(() -> Credentials.readTls(caFile, certFile, keyFile));
    return this;
  }

  /** Connects with gRPC credentials, such as {@link TlsChannelCredentials} with a key store. */
  public ClientBuilder tls(ChannelCredentials credentials) {
    Credentials.checked(requireNonNull(credentials, "credentials"));
    tls = () -> credentials;
    return this;
  }

  /** Sets how long a call may take, with its retries. The default is 3 s. */
  public ClientBuilder timeout(Duration timeout) {
    settings = settings.with(s -> s.timeout = Arguments.timeout("timeout", timeout));
    return this;
  }

  /**
   * Keeps up to that many bytes of values in this process; 0, the default, keeps none. {@code get},
   * {@code mget} and {@code fetch} then look there first. The client sees its own writes at once,
   * and others' writes within milliseconds, or 3 s at worst. Read locks, and counters that decide
   * something, through {@link Client#withoutLocalCache}.
   */
  public ClientBuilder localCache(long bytes) {
    localCacheBytes = Arguments.notNegative("localCache", bytes);
    settings = settings.with(s -> s.readsLocally = bytes > 0);
    return this;
  }

  /**
   * Sets whether {@code fetch} takes leases, which is the default. Turn them off while Redis
   * clients, which cannot read a lease, share the keys. Each process then loads a missing key for
   * itself, and a delete during a load does not keep its value from being stored.
   */
  public ClientBuilder leases(boolean on) {
    settings = settings.with(s -> s.usesLeases = on);
    return this;
  }

  /**
   * Lets {@code fetch} survive an outage. When no server can be reached, or a key's shard cannot,
   * up to that many loaders run at once, and their values are returned without being stored. Other
   * callers wait for a turn. Wrong credentials, rights or types still fail. The default, 0, is off.
   */
  public ClientBuilder failOpen(int loaders) {
    Arguments.notNegative("failOpen", loaders);
    failOpen = loaders;
    return this;
  }

  /**
   * Sets where the futures of {@link AsyncClient} complete. The default is a small shared pool. An
   * executor that runs tasks directly runs them in the client's event loop: they must not block.
   */
  public ClientBuilder executor(Executor executor) {
    this.executor = requireNonNull(executor, "executor");
    return this;
  }

  /** Returns the client, which starts to connect in the background. */
  public Client build() {
    Credentials credentials = new Credentials(token, tls);
    Fetches fetches = new Fetches(failOpen);
    return new Client(
        new Transport(targets, credentials, executor, localCacheBytes, fetches), settings);
  }
}
