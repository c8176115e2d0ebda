package io.slotgate;

import io.opentelemetry.api.trace.Span;
import io.opentelemetry.api.trace.SpanContext;
import io.opentelemetry.context.Context;
import java.util.StringJoiner;
import java.util.function.UnaryOperator;

/** The W3C {@code traceparent} and {@code tracestate} of a span. */
record TraceContext(String parent, String state, boolean sampled) {
  private static final boolean HAS_OPEN_TELEMETRY = hasClass("io.opentelemetry.api.trace.Span");

  /** Returns the context of this thread's span, or null if there is none. */
  static TraceContext current() {
    return HAS_OPEN_TELEMETRY ? OpenTelemetry.current() : null;
  }

  /** Returns a function that makes a task run in the OpenTelemetry context of this thread. */
  static UnaryOperator<Runnable> capture() {
    return HAS_OPEN_TELEMETRY ? OpenTelemetry.capture() : UnaryOperator.identity();
  }

  int size() {
    return parent.length() + state.length();
  }

  private static boolean hasClass(String name) {
    try {
      Class.forName(name, false, TraceContext.class.getClassLoader());
      return true;
    } catch (ClassNotFoundException e) {
      return false;
    }
  }

  /** A class of its own, so that it is loaded only if the application has OpenTelemetry. */
  private static final class OpenTelemetry {
    static UnaryOperator<Runnable> capture() {
      return Context.current()::wrap;
    }

    static TraceContext current() {
      SpanContext span = Span.current().getSpanContext();
      if (!span.isValid()) {
        return null;
      }
      StringJoiner state = new StringJoiner(",");
      span.getTraceState().forEach((key, value) -> state.add(key + "=" + value));
      String flags = span.getTraceFlags().asHex();
      String parent = String.join("-", "00", span.getTraceId(), span.getSpanId(), flags);
      return new TraceContext(parent, state.toString(), span.isSampled());
    }
  }
}
