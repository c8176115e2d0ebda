// Package testcollector receives what a server exports over OTLP.
package testcollector

import (
	"context"
	"net"
	"strings"
	"sync"
	"testing"

	collectorv1 "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/grpc"
)

// A Collector serves OTLP over gRPC, in plain text, for as long as its test.
type Collector struct {
	collectorv1.UnimplementedTraceServiceServer
	Addr string

	mu   sync.Mutex // guards text
	text strings.Builder
}

// Start starts a collector on a free loopback port.
func Start(t testing.TB) *Collector {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	c, server := &Collector{Addr: listener.Addr().String()}, grpc.NewServer()
	collectorv1.RegisterTraceServiceServer(server, c)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return c
}

// Export implements TraceService.
func (c *Collector) Export(_ context.Context, request *collectorv1.ExportTraceServiceRequest) (*collectorv1.ExportTraceServiceResponse, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.text.WriteString(request.String())
	return &collectorv1.ExportTraceServiceResponse{}, nil
}

// Text returns all that has come so far, in protobuf's text format.
func (c *Collector) Text() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.text.String()
}
