package server

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
)

// This file reads the variables that the OpenTelemetry SDK leaves to its user.
// The contrib package autoexport would too, but it links in the exporters of
// metrics and logs, and fails on a list of exporters.

// tracesPath is where a collector takes spans over HTTP.
const tracesPath = "/v1/traces"

// exportsTraces reports whether the variables ask for spans to be sent as OTLP.
func exportsTraces(log *slog.Logger) bool {
	if strings.EqualFold(otelVariable("OTEL_SDK_DISABLED"), "true") {
		return false
	}
	exporters := otelList("OTEL_TRACES_EXPORTER")
	if len(exporters) == 0 {
		return otlpVariable("ENDPOINT") != ""
	}
	for _, name := range exporters {
		if name != "otlp" && name != "none" {
			log.Warn("an entry of OTEL_TRACES_EXPORTER is ignored: only otlp and none are supported", "exporter", name)
		}
	}
	return slices.Contains(exporters, "otlp")
}

func newExporter(ctx context.Context, log *slog.Logger) (sdktrace.SpanExporter, error) {
	endpoint, err := tracesEndpoint()
	if err != nil {
		return nil, err
	}
	protocol := exportProtocol(log)
	if protocol == "grpc" {
		var options []otlptracegrpc.Option
		if endpoint != "" {
			options = append(options, otlptracegrpc.WithEndpointURL(endpoint))
		}
		return otlptracegrpc.New(ctx, options...)
	}
	var options []otlptracehttp.Option
	if endpoint != "" {
		options = append(options, otlptracehttp.WithEndpointURL(endpoint))
	}
	if protocol == "http/json" {
		options = append(options, otlptracehttp.WithEncoding(otlptracehttp.EncodingJSON))
	}
	return otlptracehttp.New(ctx, options...)
}

// tracesEndpoint returns the full URL to which spans go. Unlike the SDK, it
// accepts a missing scheme and does not add /v1/traces twice. It returns "" to
// leave the choice to the SDK: with no endpoint, or a target such as unix:///PATH.
func tracesEndpoint() (string, error) {
	endpoint := otlpVariable("ENDPOINT")
	if endpoint == "" || strings.HasPrefix(endpoint, "unix") && strings.Contains(endpoint, ":/") {
		return "", nil
	}
	if !strings.Contains(endpoint, "://") {
		scheme := "https://"
		if strings.EqualFold(otlpVariable("INSECURE"), "true") {
			scheme = "http://"
		}
		endpoint = scheme + endpoint
	}
	u, err := url.Parse(endpoint)
	switch {
	case err == nil && u.Scheme != "http" && u.Scheme != "https":
		return "", nil
	case err != nil || u.Host == "":
		// The value is not quoted, since it may hold a password.
		return "", errors.New("OTEL_EXPORTER_OTLP_ENDPOINT or OTEL_EXPORTER_OTLP_TRACES_ENDPOINT is not a URL such as http://collector:4317")
	}
	// The variable for traces alone holds a full URL; the general one holds a base.
	if otelVariable("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT") == "" {
		u.Path = strings.TrimSuffix(strings.TrimSuffix(u.Path, "/"), tracesPath) + tracesPath
	}
	return u.String(), nil
}

var httpEndpoint = regexp.MustCompile(`:4318\b|` + tracesPath)

// exportProtocol returns the protocol that is set. Without one it returns gRPC,
// unless the endpoint has the port or the path of OTLP over HTTP.
func exportProtocol(log *slog.Logger) string {
	fallback := "grpc"
	if httpEndpoint.MatchString(otlpVariable("ENDPOINT")) {
		fallback = "http/protobuf"
	}
	switch protocol := strings.ToLower(otlpVariable("PROTOCOL")); protocol {
	case "grpc", "http/protobuf", "http/json":
		return protocol
	case "":
	default:
		log.Warn("OTEL_EXPORTER_OTLP_PROTOCOL is ignored: only grpc, http/protobuf and http/json are supported", "protocol", protocol, "using", fallback)
	}
	return fallback
}

func otelVariable(name string) string { return strings.TrimSpace(os.Getenv(name)) }

// otlpVariable returns an exporter's setting for traces, or else for all signals.
func otlpVariable(name string) string {
	return cmp.Or(otelVariable("OTEL_EXPORTER_OTLP_TRACES_"+name), otelVariable("OTEL_EXPORTER_OTLP_"+name))
}

// otelList returns the names in a variable, in lower case.
func otelList(name string) []string {
	return strings.FieldsFunc(strings.ToLower(os.Getenv(name)), func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
}
