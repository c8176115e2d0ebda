package io.slotgate.boot;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.slotgate.testing.SlotgateServer;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.KeyStore;
import java.security.MessageDigest;
import java.util.Base64;
import java.util.HexFormat;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Connects to a server that requires a client certificate and a token. */
class CredentialsTest {
  private static final String TOKEN = "a-token-that-is-only-for-this-test";
  private static final String PASSWORD = "only-for-this-test";

  @TempDir Path directory;

  @Test
  void propertiesGiveTlsAndTokens() throws Exception {
    KeyStore store = selfSigned();
    String cert = pem("CERTIFICATE", store.getCertificate("test").getEncoded());
    String key = pem("PRIVATE KEY", store.getKey("test", PASSWORD.toCharArray()).getEncoded());
    byte[] digest = MessageDigest.getInstance("SHA-256").digest(TOKEN.getBytes());
    String callers = write("callers.yaml", """
        callers:
          - name: shop
            token-hashes: ["sha256:%s"]
            prefixes: [""]
            rights: [read, write]
        """.formatted(HexFormat.of().formatHex(digest)));

    try (SlotgateServer server = SlotgateServer.start("--tls-cert-file", cert,
        "--tls-key-file", key, "--tls-client-ca-file", cert, "--callers-file", callers)) {
      String target = "slotgate.target=" + server.target();
      String ca = "slotgate.tls.ca-file=" + cert;
      String certFile = "slotgate.tls.cert-file=" + cert;
      String keyFile = "slotgate.tls.key-file=" + key;
      try (Pod pod = Pod.start(
          target, ca, certFile, keyFile, "slotgate.token-file=" + write("token", TOKEN))) {
        pod.cache("a").put(1, "v");
      }
      try (Pod pod = Pod.start(target, "slotgate.token=" + TOKEN, "slotgate.tls.bundle=own",
          "spring.ssl.bundle.pem.own.truststore.certificate=file:" + cert,
          "spring.ssl.bundle.pem.own.keystore.certificate=file:" + cert,
          "spring.ssl.bundle.pem.own.keystore.private-key=file:" + key)) {
        assertEquals("v", pod.cache("a").get(1, String.class));
      }
      Exception refusal = assertThrows(Exception.class, () -> Pod.start(
          target, ca, certFile, keyFile, "slotgate.token=wrong", "slotgate.fail-open=1"));
      assertTrue(refusal.getMessage().contains("UNAUTHENTICATED"), refusal::toString);
    }
  }

  private KeyStore selfSigned() throws Exception {
    Path file = directory.resolve("store.p12");
    Process keytool = new ProcessBuilder(
        Path.of(System.getProperty("java.home"), "bin", "keytool").toString(), "-genkeypair",
        "-keyalg", "EC", "-alias", "test", "-dname", "CN=test", "-ext", "san=ip:127.0.0.1",
        "-ext", "bc=ca:true", "-keystore", file.toString(), "-storepass", PASSWORD).start();
    assertEquals(0, keytool.waitFor());
    return KeyStore.getInstance(file.toFile(), PASSWORD.toCharArray());
  }

  private String pem(String kind, byte[] der) throws IOException {
    String body = Base64.getMimeEncoder().encodeToString(der);
    return write(kind, "-----BEGIN %s-----\n%s\n-----END %s-----\n".formatted(kind, body, kind));
  }

  private String write(String name, String content) throws IOException {
    return Files.writeString(directory.resolve(name.replace(' ', '-')), content).toString();
  }
}
