package io.slotgate;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** The bearer token of a client. It may be in a file that is renewed. */
final class Token {
  private final Path file; // null if the token is fixed
  private volatile String text;

  private Token(Path file, String text) {
    this.file = file;
    this.text = text;
  }

  static Token of(String text) {
    return new Token(null, checked("token", text));
  }

  static Token inFile(Path file) {
    return new Token(file, read(file));
  }

  /** Returns the token, which is empty if there is none. */
  String current() {
    try {
      text = file == null ? text : read(file);
    } catch (UncheckedIOException | IllegalArgumentException e) {
      // The file is being replaced, so its last content is used.
    }
    return text;
  }

  private static String read(Path file) {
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

  private static String checked(String name, String token) {
    String stripped = token.strip();
    if (stripped.chars().anyMatch(c -> c < ' ' || c > '~')) {
      throw new IllegalArgumentException(name + ": has a character that is not printable ASCII");
    }
    return stripped;
  }
}
