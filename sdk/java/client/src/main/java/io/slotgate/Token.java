package io.slotgate;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** Reads and checks a bearer token. White space around it is ignored. */
final class Token {
  private Token() {}

  static String read(Path file) {
    try {
      String token = checked("tokenFile", Files.readString(file).replaceFirst("^\uFEFF", ""));
      if (token.isEmpty()) {
        throw new IllegalArgumentException("tokenFile: " + file + " is empty");
      }
      return token;
    } catch (IOException e) {
      throw new UncheckedIOException("tokenFile: cannot read " + file, e);
    }
  }

  static String checked(String name, String token) {
    if (token.strip().chars().anyMatch(c -> c < ' ' || c > '~')) {
      throw new IllegalArgumentException(name + ": has a character that is not printable ASCII");
    }
    return token.strip();
  }
}
