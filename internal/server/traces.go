package server

import (
	"context"
	"log/slog"
	"time"

	"github.com/go-logr/logr"
	"go.opentelemetry.io/contrib/propagators/autoprop"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"
	"golang.org/x/time/rate"
)

// exportWarningInterval is the least time between two warnings about exports.
const exportWarningInterval = 30 * time.Second

// startTracing sets up tracing from the OTEL_* variables. It returns nil if
// nothing is to be exported, and tracing then costs nothing. A bad variable is
// only a warning, because these variables are often set for a whole fleet.
func startTracing(ctx context.Context, log *slog.Logger, version string) *sdktrace.TracerProvider {
	if !exportsTraces(log) {
		return nil
	}
	warn := func(err error) { log.Warn("tracing has a problem", "cause", err.Error()) }
	otel.SetErrorHandler(otel.ErrorHandlerFunc(warn))
	otel.SetLogger(logr.FromSlogHandler(log.Handler()))
	exporter, err := newExporter(ctx, log)
	if err != nil {
		log.Warn("tracing is off", "cause", err.Error())
		return nil
	}
	provider := sdktrace.NewTracerProvider(sdktrace.WithBatcher(exporter), sdktrace.WithResource(newResource(ctx, log, version)))
	// From here on an error is a failed export, which recurs with every batch.
	seldom := &rate.Sometimes{Interval: exportWarningInterval}
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { seldom.Do(func() { warn(err) }) }))
	return provider
}

// newResource describes this server. The variables override the defaults.
func newResource(ctx context.Context, log *slog.Logger, version string) *resource.Resource {
	described, err := resource.New(ctx,
		resource.WithAttributes(semconv.ServiceName("slotgate"), semconv.ServiceVersion(version)),
		resource.WithTelemetrySDK(), resource.WithFromEnv())
	if err != nil {
		log.Warn("an entry of OTEL_RESOURCE_ATTRIBUTES is not KEY=VALUE, and is ignored", "cause", err.Error())
	}
	return described
}

// newPropagator follows OTEL_PROPAGATORS, and defaults to W3C Trace Context.
func newPropagator(log *slog.Logger) propagation.TextMapPropagator {
	names := otelList("OTEL_PROPAGATORS")
	propagator, err := autoprop.TextMapPropagator(names...)
	if err != nil {
		log.Warn("an entry of OTEL_PROPAGATORS is ignored", "cause", err.Error())
	}
	if len(names) == 0 || propagator == nil {
		return propagation.TraceContext{}
	}
	return propagator
}
