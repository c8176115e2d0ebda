package server

import (
	"log/slog"
	"testing"
)

func TestTheProtocolFollowsTheEndpoint(t *testing.T) {
	for endpoint, want := range map[string]string{
		"http://collector:4317": "grpc", "http://collector:43183": "grpc",
		"http://collector:4318": "http/protobuf", "collector:4318/": "http/protobuf", "https://collector/v1/traces": "http/protobuf",
	} {
		t.Setenv("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", endpoint)
		if got := exportProtocol(slog.New(slog.DiscardHandler)); got != want {
			t.Errorf("%s: got %s, want %s", endpoint, got, want)
		}
	}
}
