package io.slotgate;

import static java.util.Objects.requireNonNull;

/** A Redis command for {@link Client#execute}. It is immutable. */
public final class Command {
  final io.slotgate.cache.v1.Command message;

  private Command(io.slotgate.cache.v1.Command message) {
    this.message = message;
  }

  /** Returns a command. Each argument is a {@code String}, a {@code byte[]} or a {@code Number}. */
  public static Command of(String name, Object... args) {
    var command = io.slotgate.cache.v1.Command.newBuilder().addWords(Arguments.text("name", name));
    for (Object arg : requireNonNull(args, "args")) {
      command.addWords(Arguments.word("args", arg));
    }
    return new Command(command.build());
  }
}
