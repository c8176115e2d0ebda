package server

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"
	"golang.org/x/time/rate"
)

// NewTracerProvider exports spans as the OTEL_* variables say. It returns nil
// if they ask for no export, so that tracing then costs nothing at all.
func NewTracerProvider(ctx context.Context, log *slog.Logger, version string) (*sdktrace.TracerProvider, error) {
	exporter, err := newExporter(ctx)
	if exporter == nil {
		return nil, err
	}
	// Later options win, so OTEL_SERVICE_NAME does.
	about, err := resource.New(ctx,
		resource.WithAttributes(semconv.ServiceName("slotgate"), semconv.ServiceVersion(version)),
		resource.WithTelemetrySDK(), resource.WithFromEnv())
	if err != nil {
		return nil, fmt.Errorf("OTEL_RESOURCE_ATTRIBUTES: %w", err)
	}
	seldom := &rate.Sometimes{Interval: 30 * time.Second}
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) {
		seldom.Do(func() { log.Warn("tracing has a problem", "cause", err.Error()) })
	}))
	return sdktrace.NewTracerProvider(sdktrace.WithBatcher(exporter), sdktrace.WithResource(about)), nil
}

// newExporter reads the variables that the SDK leaves to its user.
func newExporter(ctx context.Context) (sdktrace.SpanExporter, error) {
	kind, endpoint := setting("OTEL_TRACES_EXPORTER"), otlpSetting("ENDPOINT")
	switch {
	case setting("OTEL_SDK_DISABLED") == "true", kind == "none", kind == "" && endpoint == "":
		return nil, nil
	case kind != "" && kind != "otlp":
		return nil, fmt.Errorf("OTEL_TRACES_EXPORTER is %q, and only otlp and none are supported", kind)
	}
	switch protocol := cmp.Or(otlpSetting("PROTOCOL"), protocolOf(endpoint)); protocol {
	case "grpc":
		return exporterOrNil(otlptracegrpc.New(ctx))
	case "http/protobuf":
		return exporterOrNil(otlptracehttp.New(ctx))
	default:
		return nil, fmt.Errorf("OTEL_EXPORTER_OTLP_PROTOCOL is %q, and only grpc and http/protobuf are supported", protocol)
	}
}

func exporterOrNil(exporter sdktrace.SpanExporter, err error) (sdktrace.SpanExporter, error) {
	if err != nil {
		return nil, fmt.Errorf("setting up the export of traces: %w", err)
	}
	return exporter, nil
}

// protocolOf picks the protocol where none is set: gRPC, unless the endpoint
// has the port or the path of OTLP over HTTP.
func protocolOf(endpoint string) string {
	if strings.Contains(endpoint, ":4318") || strings.HasSuffix(endpoint, "/v1/traces") {
		return "http/protobuf"
	}
	return "grpc"
}

func otlpSetting(name string) string {
	return cmp.Or(setting("OTEL_EXPORTER_OTLP_TRACES_"+name), setting("OTEL_EXPORTER_OTLP_"+name))
}

func setting(name string) string { return strings.ToLower(strings.TrimSpace(os.Getenv(name))) }
