"""Reads the caller's OpenTelemetry span, without depending on OpenTelemetry."""

import sys


def current() -> dict[str, str] | None:
    """Returns the W3C trace context of the current span, if it is sampled."""
    # A program that has not imported the API has no span. Another thread may still be importing it.
    get_current_span = getattr(sys.modules.get("opentelemetry.trace"), "get_current_span", None)
    if get_current_span is None:
        return None
    span = get_current_span().get_span_context()
    if not (span.is_valid and span.trace_flags.sampled):
        return None
    headers = {"traceparent": f"00-{span.trace_id:032x}-{span.span_id:016x}-{span.trace_flags:02x}"}
    if span.trace_state:
        headers["tracestate"] = span.trace_state.to_header()
    return headers
