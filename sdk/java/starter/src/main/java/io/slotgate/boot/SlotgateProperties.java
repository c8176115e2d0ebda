package io.slotgate.boot;

import java.time.Duration;
import java.util.Map;
import org.springframework.boot.context.properties.ConfigurationProperties;
import org.springframework.boot.context.properties.bind.DefaultValue;
import org.springframework.util.unit.DataSize;

/**
 * The properties under {@code slotgate}. IDEs show the descriptions below as plain text.
 *
 * @param target Servers, as HOST:PORT, several of these separated by commas, or unix:///PATH.
 * @param timeout How long a call may take, with its retries.
 * @param startupTimeout How long start-up waits for a server. It then fails, unless fail-open is
 *     set. With 0 it does not wait.
 * @param token Bearer token.
 * @param tokenFile File with the bearer token, which is read again for each stream.
 * @param tls Encryption of the connections.
 * @param localCache Size of the cache in this process. With 0 there is none.
 * @param leases Whether one caller across all processes runs a method with sync = true. Turn it on
 *     only when no Redis client reads the caches any more.
 * @param failOpen How many methods with sync = true may run at once while the cache cannot be
 *     reached. With 0 they fail.
 * @param cache What spring.cache.redis has no property for.
 */
@ConfigurationProperties("slotgate")
public record SlotgateProperties(
    String target,
    @DefaultValue("3s") Duration timeout,
    @DefaultValue("10s") Duration startupTimeout,
    String token,
    String tokenFile,
    @DefaultValue Tls tls,
    @DefaultValue("0B") DataSize localCache,
    @DefaultValue("false") boolean leases,
    @DefaultValue("0") int failOpen,
    @DefaultValue Cache cache) {

  /**
   * The properties under {@code slotgate.tls}.
   *
   * @param enabled Whether to use TLS. By default, it is used if a file or a bundle is set.
   * @param caFile PEM file with the authorities to trust, in place of the JVM's.
   * @param certFile PEM file with the client's certificate, which is read again for each stream.
   * @param keyFile PEM file with the client's key, in unencrypted PKCS #8.
   * @param bundle Name of an SSL bundle to use in place of the files.
   */
  public record Tls(
      Boolean enabled, String caFile, String certFile, String keyFile, String bundle) {}

  /**
   * The properties under {@code slotgate.cache}.
   *
   * @param timeToLive Time to live for each named cache, in place of the default. With 0 its
   *     entries do not expire.
   * @param values Format of the values.
   */
  public record Cache(
      @DefaultValue Map<String, Duration> timeToLive, @DefaultValue("default") Values values) {}

  /** A format of cached values. */
  public enum Values {
    /** Java serialization, unless a RedisCacheConfiguration bean or a customizer sets another. */
    DEFAULT,
    /** JSON with class names, as RedisSerializer.json() writes it. It needs Jackson. */
    JSON
  }

  /** Leaves out the token. */
  @Override
  public String toString() {
    return "SlotgateProperties[target=" + target + "]";
  }
}
