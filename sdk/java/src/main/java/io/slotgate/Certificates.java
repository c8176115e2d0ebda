package io.slotgate;

import io.grpc.ChannelCredentials;
import io.grpc.TlsChannelCredentials;
import io.grpc.netty.shaded.io.grpc.netty.NettyChannelBuilder;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.function.Supplier;

/** The PEM files of mutual TLS, which may be renewed. */
final class Certificates implements Supplier<ChannelCredentials> {
  private final Path caFile; // null for the JVM's authorities
  private final Path certFile;
  private final Path keyFile;
  private volatile ChannelCredentials credentials;

  Certificates(Path caFile, Path certFile, Path keyFile) {
    this.caFile = caFile;
    this.certFile = certFile;
    this.keyFile = keyFile;
    credentials = read();
  }

  /** Returns a builder that trusts only the authorities in caFile. */
  static TlsChannelCredentials.Builder trusting(Path caFile) {
    try {
      return TlsChannelCredentials.newBuilder().trustManager(caFile.toFile());
    } catch (IOException e) {
      throw new UncheckedIOException("caFile: cannot read " + caFile, e);
    }
  }

  /** Parses the certificates, so that a bad one is reported here and not by later calls. */
  static ChannelCredentials checked(ChannelCredentials credentials) {
    try {
      NettyChannelBuilder.forTarget("unused", credentials);
      return credentials;
    } catch (IllegalArgumentException e) {
      throw new IllegalArgumentException("tls: " + e.getMessage(), e);
    }
  }

  @Override
  public ChannelCredentials get() {
    try {
      credentials = read();
    } catch (UncheckedIOException | IllegalArgumentException e) {
      // A file is being replaced, so the last good contents are used.
    }
    return credentials;
  }

  private ChannelCredentials read() {
    var builder = caFile == null ? TlsChannelCredentials.newBuilder() : trusting(caFile);
    try {
      return checked(builder.keyManager(certFile.toFile(), keyFile.toFile()).build());
    } catch (IOException e) {
      throw new UncheckedIOException("tls: cannot read " + certFile + " or " + keyFile, e);
    }
  }
}
