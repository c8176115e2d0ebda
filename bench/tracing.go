package main

import (
	"context"
	"errors"
	"net"
	"sync/atomic"

	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// startTracing starts a slotgate that exports 1% of its traces to this process.
func startTracing(ctx context.Context, bed *testbed) (*endpoint, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	receiver, server := new(spanReceiver), grpc.NewServer()
	collector.RegisterTraceServiceServer(server, receiver)
	go func() { _ = server.Serve(listener) }() // a failure shows as no spans
	bed.onClose(func() error {
		server.Stop()
		if !receiver.received.Load() {
			return errors.New("tracing was to be measured, but no span arrived")
		}
		return nil
	})
	e, err := variant{env: []string{
		"OTEL_EXPORTER_OTLP_ENDPOINT=http://" + listener.Addr().String(),
		"OTEL_EXPORTER_OTLP_PROTOCOL=grpc",
		"OTEL_TRACES_SAMPLER=parentbased_traceidratio",
		"OTEL_TRACES_SAMPLER_ARG=0.01",
	}}.start(ctx, bed)
	if err != nil {
		return nil, err
	}
	// One call is sampled for certain, however short the run.
	sampled := metadata.AppendToOutgoingContext(ctx, "traceparent", "00-00000000000000000000000000000001-0000000000000001-01")
	_, err = e.cache.Get(sampled, &cachev1.GetRequest{Key: small().Key(0)})
	return e, err
}

// A spanReceiver decodes spans and drops them.
type spanReceiver struct {
	collector.UnimplementedTraceServiceServer
	received atomic.Bool
}

func (s *spanReceiver) Export(context.Context, *collector.ExportTraceServiceRequest) (*collector.ExportTraceServiceResponse, error) {
	s.received.Store(true)
	return &collector.ExportTraceServiceResponse{}, nil
}
