import type * as OpenTelemetry from "@opentelemetry/api";

/** The W3C context of a call that is in no span. */
export const NO_TRACE = { traceparent: "", tracestate: "", sampled: false };

const api = load();

function load(): typeof OpenTelemetry | undefined {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- An import cannot be optional.
    return require("@opentelemetry/api") as typeof OpenTelemetry;
  } catch {
    return undefined;
  }
}

/** Returns the context of the current OpenTelemetry span. An unsampled one tells the server to export nothing. */
export function currentTrace(): typeof NO_TRACE {
  const span = api?.trace.getSpanContext(api.context.active());
  if (!span || !api?.isSpanContextValid(span)) return NO_TRACE;
  const traceparent = `00-${span.traceId}-${span.spanId}-${span.traceFlags.toString(16).padStart(2, "0")}`;
  return { traceparent, tracestate: span.traceState?.serialize() ?? "", sampled: (span.traceFlags & 1) === 1 };
}
