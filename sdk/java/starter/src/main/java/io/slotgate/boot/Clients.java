package io.slotgate.boot;

import static java.util.Objects.requireNonNullElse;
import static org.springframework.util.StringUtils.hasText;

import io.grpc.Status.Code;
import io.grpc.TlsChannelCredentials;
import io.slotgate.Client;
import io.slotgate.ClientBuilder;
import io.slotgate.SlotgateException;
import java.lang.System.Logger.Level;
import java.nio.file.Path;
import java.util.function.Supplier;
import org.springframework.boot.ssl.SslBundles;
import org.springframework.boot.ssl.SslManagerBundle;

/** Makes the client that the properties describe. */
final class Clients {
  private Clients() {}

  /** Returns a client that a server has answered, so that the first request does not wait. */
  static Client connect(SlotgateProperties properties, Supplier<SslBundles> bundles) {
    ClientBuilder builder = Client.builder(properties.target())
        .timeout(properties.timeout())
        .localCache(properties.localCache().toBytes())
        .leases(properties.leases())
        .failOpen(properties.failOpen());
    configureToken(builder, properties);
    configureTls(builder, properties.tls(), bundles);
    Client client = builder.build();
    try {
      awaitServer(client, properties);
      return client;
    } catch (RuntimeException e) {
      client.close();
      throw e;
    }
  }

  private static void configureToken(ClientBuilder builder, SlotgateProperties properties) {
    if (hasText(properties.token()) && hasText(properties.tokenFile())) {
      throw new IllegalArgumentException("set only one of slotgate.token and slotgate.token-file");
    } else if (hasText(properties.token())) {
      builder.token(properties.token());
    } else if (hasText(properties.tokenFile())) {
      builder.tokenFile(Path.of(properties.tokenFile()));
    }
  }

  private static void configureTls(
      ClientBuilder builder, SlotgateProperties.Tls tls, Supplier<SslBundles> bundles) {
    Path caFile = hasText(tls.caFile()) ? Path.of(tls.caFile()) : null;
    boolean hasFiles = caFile != null || hasText(tls.certFile()) || hasText(tls.keyFile());
    if (!requireNonNullElse(tls.enabled(), hasFiles || hasText(tls.bundle()))) {
      return;
    }
    if (!hasText(tls.bundle())) {
      configureTlsFiles(builder, caFile, tls);
    } else if (hasFiles) {
      throw new IllegalArgumentException("set either slotgate.tls.bundle or the files, not both");
    } else {
      SslManagerBundle managers = bundles.get().getBundle(tls.bundle()).getManagers();
      builder.tls(TlsChannelCredentials.newBuilder()
          .keyManager(managers.getKeyManagers())
          .trustManager(managers.getTrustManagers())
          .build());
    }
  }

  private static void configureTlsFiles(
      ClientBuilder builder, Path caFile, SlotgateProperties.Tls tls) {
    if (hasText(tls.certFile()) != hasText(tls.keyFile())) {
      throw new IllegalArgumentException("slotgate.tls needs both cert-file and key-file");
    } else if (hasText(tls.certFile())) {
      builder.tls(caFile, Path.of(tls.certFile()), Path.of(tls.keyFile()));
    } else if (caFile != null) {
      builder.tls(caFile);
    } else {
      builder.tls();
    }
  }

  private static void awaitServer(Client client, SlotgateProperties properties) {
    if (properties.startupTimeout().isZero()) {
      return;
    }
    try {
      client.awaitReady(properties.startupTimeout());
    } catch (SlotgateException e) {
      boolean outage = e.code() == Code.UNAVAILABLE || e.code() == Code.DEADLINE_EXCEEDED;
      if (!outage || properties.failOpen() == 0) {
        throw e;
      }
      System.getLogger("io.slotgate").log(Level.WARNING,
          "starting without the cache, since slotgate.fail-open is set: " + e.getMessage());
    }
  }
}
