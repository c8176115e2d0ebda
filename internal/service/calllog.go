package service

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/logging"
	"go.opentelemetry.io/otel/trace"
	"golang.org/x/time/rate"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// A callLog logs calls once they have ended. The logging interceptor builds its
// fields before a call runs, which would cost every success a few microseconds;
// so it is not in the chain, and is handed only the calls that are to be logged.
type callLog struct {
	interceptor grpc.UnaryServerInterceptor
	all         bool
	// Each reason has its own rate, so that a flood of one hides no other.
	rates [len(codeOf)]struct {
		*rate.Limiter
		suppressed atomic.Int64
	}
}

func newCallLog(log *slog.Logger, all bool) *callLog {
	l := &callLog{all: all}
	for i := range l.rates {
		l.rates[i].Limiter = rate.NewLimiter(1, 5)
	}
	l.interceptor = logging.UnaryServerInterceptor(
		logging.LoggerFunc(func(ctx context.Context, level logging.Level, message string, fields ...any) {
			log.Log(ctx, slog.Level(level), message, fields...)
		}),
		logging.WithLogOnEvents(logging.FinishCall),
		logging.WithDisableLoggingFields(logging.SystemTag[0], logging.ComponentFieldKey, logging.ServiceFieldKey, logging.MethodTypeFieldKey),
	)
	return l
}

// record logs a call, if it failed and its rate allows, or if all are logged.
func (l *callLog) record(ctx context.Context, method Method, f *statusError, took time.Duration) {
	if !l.all && (f == nil || f.code == codes.Canceled || f.reason == cachev1.Reason_REASON_DRAINING) {
		return
	}
	var err error
	var fields logging.Fields
	if f != nil {
		r := &l.rates[f.reason]
		if !l.all && !r.Allow() {
			r.suppressed.Add(1)
			return
		}
		message := f.message
		if f.reason == cachev1.Reason_REASON_SCRIPT_ERROR {
			message = "the script failed" // Its own words may hold keys or values.
		}
		err = status.Error(f.code, message)
		fields = logging.Fields{"reason", reasonName(f.reason), "node", f.node, "slot", f.slot, "suppressed", r.suppressed.Swap(0)}
	}
	fields = append(fields, "grpc.start_time", time.Now().Add(-took), "grpc.time_ms", float64(took.Microseconds())/1000)
	if span := trace.SpanContextFromContext(ctx); span.IsSampled() {
		fields = append(fields, "trace_id", span.TraceID().String())
	}
	replay := func(context.Context, any) (any, error) { return nil, err }
	_, _ = l.interceptor(logging.InjectFields(ctx, fields), nil, &grpc.UnaryServerInfo{FullMethod: method.fullName()}, replay)
}
