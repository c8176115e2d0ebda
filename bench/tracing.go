package main

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net"
	"sync/atomic"

	"go.opentelemetry.io/otel/trace"
	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
)

// traced is a slotgate that exports spans to this process: those of sampled
// calls, and those of a share of the calls that belong to no trace.
type traced struct {
	variant
	share string
}

func (t traced) start(ctx context.Context, bed *testbed) (*endpoint, error) {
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
	t.env = []string{
		"OTEL_EXPORTER_OTLP_ENDPOINT=http://" + listener.Addr().String(),
		"OTEL_EXPORTER_OTLP_PROTOCOL=grpc",
		"OTEL_TRACES_SAMPLER=parentbased_traceidratio",
		"OTEL_TRACES_SAMPLER_ARG=" + t.share,
	}
	e, err := t.variant.start(ctx, bed)
	if err != nil {
		return nil, err
	}
	// One call is sampled for certain, however short the run.
	_, err = sampledGets(e)()
	return e, err
}

// sampledGets each belong to a new sampled trace. Without a library they are
// unary RPCs.
func sampledGets(e *endpoint) call {
	return singleReads(small(), func(key []byte) ([]byte, bool, error) {
		span := trace.SpanContextConfig{TraceFlags: trace.FlagsSampled}
		binary.BigEndian.PutUint64(span.TraceID[8:], rand.Uint64()|1)
		binary.BigEndian.PutUint64(span.SpanID[:], rand.Uint64()|1)
		if e.library != nil {
			return e.get(trace.ContextWithSpanContext(noDeadline, trace.NewSpanContext(span)), key, strong)
		}
		traceparent := "00-" + span.TraceID.String() + "-" + span.SpanID.String() + "-01"
		return e.get(metadata.AppendToOutgoingContext(noDeadline, "traceparent", traceparent), key, strong)
	})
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
