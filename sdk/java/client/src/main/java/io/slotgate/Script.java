package io.slotgate;

import io.slotgate.cache.v1.EvalRequest;

/** A Lua script for {@link Client#eval}. It is immutable. */
public final class Script {
  final EvalRequest template;

  private Script(EvalRequest.Builder request) {
    template = request.build();
  }

  /** Returns the script with this source. The server loads it on the nodes where needed. */
  public static Script of(String source) {
    return new Script(EvalRequest.newBuilder().setScriptBytes(Arguments.text("source", source)));
  }

  /** Returns the script that is the file {@code NAME.lua} in the server's script directory. */
  public static Script named(String name) {
    return new Script(EvalRequest.newBuilder().setNameBytes(Arguments.text("name", name)));
  }

  /** Returns a copy whose writes the cluster refuses, and which is retried as a read. */
  public Script readOnly() {
    return new Script(template.toBuilder().setReadOnly(true));
  }
}
