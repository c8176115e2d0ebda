package io.slotgate;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.util.Objects.requireNonNull;

import com.google.protobuf.ByteString;

/** How a client's keys, which are strings, correspond to the cluster's, which are bytes. */
enum KeyEncoding {
  UTF_8 {
    @Override
    ByteString encode(String name, String key) {
      return Arguments.text(name, key);
    }

    @Override
    String decode(ByteString key) {
      if (!key.isValidUtf8()) {
        throw new IllegalStateException(
            "the key \"" + key.toStringUtf8() + "\" is not UTF-8: scan with withBinaryKeys()");
      }
      return key.toStringUtf8();
    }
  },

  /** One character for each byte. */
  BINARY {
    @Override
    ByteString encode(String name, String key) {
      if (requireNonNull(key, name).chars().anyMatch(c -> c > 0xFF)) {
        throw new IllegalArgumentException(name + ": a binary key has no character past U+00FF");
      }
      return ByteString.copyFrom(key, ISO_8859_1);
    }

    @Override
    String decode(ByteString key) {
      return key.toString(ISO_8859_1);
    }
  };

  abstract ByteString encode(String name, String key);

  abstract String decode(ByteString key);
}
