import type * as OpenTelemetry from "@opentelemetry/api";
import type { Trace } from "./call.js";

const api = load();

function load(): typeof OpenTelemetry | undefined {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- An import cannot be optional.
    return require("@opentelemetry/api") as typeof OpenTelemetry;
  } catch {
    return undefined;
  }
}

/** Returns the context of the current OpenTelemetry span, if it is sampled. */
export function currentTrace(): Trace | undefined {
  const span = api?.trace.getSpanContext(api.context.active());
  if (!span || !(span.traceFlags & 1) || !api?.isSpanContextValid(span)) return undefined;
  const traceparent = `00-${span.traceId}-${span.spanId}-${span.traceFlags.toString(16).padStart(2, "0")}`;
  const tracestate = span.traceState?.serialize();
  return tracestate ? { traceparent, tracestate } : { traceparent };
}
