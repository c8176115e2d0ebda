// The rules that all client libraries share are tested in test/conformance. These
// tests cover what is particular to Go.
package client_test

import (
	"context"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.opentelemetry.io/otel/trace"
	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
)

const (
	noReason       = cachev1.Reason_REASON_UNSPECIFIED
	outcomeUnknown = cachev1.Reason_REASON_OUTCOME_UNKNOWN
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func connect(t testing.TB, target string, options ...client.Option) *client.Client {
	t.Helper()
	c, err := client.New(target, options...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c
}

func get(ctx context.Context, c *client.Client) error {
	_, _, err := c.Get(ctx, "k")
	return err
}

func set(ctx context.Context, c *client.Client) error {
	_, err := c.Set(ctx, "k", nil, 0)
	return err
}

func within(t *testing.T, timeout time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	t.Cleanup(cancel)
	return ctx
}

// patient returns a context whose deadline only a failing test reaches.
func patient(t *testing.T) context.Context { return within(t, time.Minute) }

func sampled(ctx context.Context) context.Context {
	return trace.ContextWithSpanContext(ctx, trace.NewSpanContext(trace.SpanContextConfig{
		TraceID: trace.TraceID{0xab}, SpanID: trace.SpanID{0xcd}, TraceFlags: trace.FlagsSampled,
	}))
}

// withDialOptions makes large calls and scans unary RPCs.
var withDialOptions = client.WithDialOptions(grpc.WithUserAgent("test"))

var longKey = strings.Repeat("k", 100<<10)

func wantError(t *testing.T, err error, code codes.Code, reason cachev1.Reason) {
	t.Helper()
	if status.Code(err) != code || client.ReasonOf(err) != reason {
		t.Errorf("got error %v, want %s with %s", err, code, reason)
	}
}

// results collects what a method returned, for comparing in one line.
func results(values ...any) []any { return values }

func equal(t *testing.T, got []any, want ...any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %.200s, want %.200s", fmt.Sprintf("%#v", got), fmt.Sprintf("%#v", want))
	}
}
