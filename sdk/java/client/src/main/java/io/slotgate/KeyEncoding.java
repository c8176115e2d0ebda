package io.slotgate;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.util.Objects.requireNonNull;

import com.google.protobuf.ByteString;

/** How a client's keys, which are strings, correspond to the cluster's, which are bytes. */
enum KeyEncoding {
  UTF_8,
  BINARY; // one character for each byte

  ByteString encode(String name, String key) {
    if (this == BINARY && requireNonNull(key, name).chars().anyMatch(c -> c > 0xFF)) {
      throw new IllegalArgumentException(name + ": a binary key has no character past U+00FF");
    }
    return this == BINARY ? ByteString.copyFrom(key, ISO_8859_1) : Arguments.text(name, key);
  }

  /** Returns the same key with one character for each byte. For ASCII, nothing is copied. */
  String toBinary(String key) {
    int bits = 0;
    for (int i = requireNonNull(key, "key").length() - 1; i >= 0; i--) {
      bits |= key.charAt(i);
    }
    return bits < 0x80 ? key : BINARY.decode(encode("key", key));
  }

  String decode(ByteString key) {
    if (this == UTF_8 && !key.isValidUtf8()) {
      throw new IllegalStateException(
          "the key \"" + key.toStringUtf8() + "\" is not UTF-8: scan with withBinaryKeys()");
    }
    return this == BINARY ? key.toString(ISO_8859_1) : key.toStringUtf8();
  }
}
