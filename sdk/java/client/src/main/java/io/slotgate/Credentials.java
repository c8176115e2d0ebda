package io.slotgate;

import io.grpc.ChannelCredentials;
import io.grpc.TlsChannelCredentials;
import io.grpc.netty.shaded.io.grpc.netty.NettyChannelBuilder;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Supplier;

/** What a client presents to servers. Both parts are asked again for each stream. */
record Credentials(Supplier<String> token, Supplier<ChannelCredentials> tls) {
  /** Reads now, and again at each use. While a file is being replaced, the last result is used. */
  static <T> Supplier<T> renewed(Supplier<T> read) {
    AtomicReference<T> last = new AtomicReference<>(read.get());
    return () -> {
      try {
        return last.updateAndGet(earlier -> read.get());
      } catch (UncheckedIOException | IllegalArgumentException e) {
        return last.get();
      }
    };
  }

  /** Reads PEM files. A null caFile means the JVM's authorities, and a null certFile none. */
  static ChannelCredentials readTls(Path caFile, Path certFile, Path keyFile) {
    TlsChannelCredentials.Builder tls = TlsChannelCredentials.newBuilder();
    try {
      tls = caFile == null ? tls : tls.trustManager(caFile.toFile());
    } catch (IOException e) {
      throw new UncheckedIOException("caFile: cannot read " + caFile, e);
    }
    try {
      tls = certFile == null ? tls : tls.keyManager(certFile.toFile(), keyFile.toFile());
    } catch (IOException e) {
      throw new UncheckedIOException("tls: cannot read " + certFile + " or " + keyFile, e);
    }
    return checked(tls.build());
  }

  /** Parses the certificates, so that a bad one is reported here and not by later calls. */
  static ChannelCredentials checked(ChannelCredentials tls) {
    try {
      NettyChannelBuilder.forTarget("unused", tls);
      return tls;
    } catch (IllegalArgumentException e) {
      throw new IllegalArgumentException("tls: " + e.getMessage(), e);
    }
  }
}
