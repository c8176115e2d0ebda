package service

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/logging"
	"go.opentelemetry.io/otel/trace"
	"golang.org/x/time/rate"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// A callLog logs calls once they have ended, with the fields and levels of
// go-grpc-middleware's logging interceptor. That interceptor is not used, because
// it builds its fields for every call, and cannot see the calls inside Multiplex.
type callLog struct {
	log *slog.Logger
	all bool
	// Each reason has its own rate limit, so that a flood of one hides no other.
	rates [len(codeOf)]struct {
		*rate.Limiter
		suppressed atomic.Int64
	}
}

func newCallLog(log *slog.Logger, all bool) *callLog {
	l := &callLog{log: log, all: all}
	for i := range l.rates {
		l.rates[i].Limiter = rate.NewLimiter(1, 5)
	}
	return l
}

// takes reports whether to log a call: if all are logged, or if it failed and the rate limit allows.
func (l *callLog) takes(failure *statusError) bool {
	switch {
	case l.all:
		return true
	case failure == nil || failure.code == codes.Canceled || failure.reason == cachev1.Reason_REASON_DRAINING:
		return false
	case l.rates[failure.reason].Allow():
		return true
	}
	l.rates[failure.reason].suppressed.Add(1)
	return false
}

func (l *callLog) write(ctx context.Context, message string, end *ending, failure *statusError, traceID trace.TraceID, attrs ...slog.Attr) {
	attrs = append(attrs, slog.String("grpc.method", end.method.String()))
	if end.caller != nil {
		attrs = append(attrs, slog.String("caller", end.caller.Name))
	}
	code := codes.OK
	if failure != nil {
		code = failure.code
		attrs = append(attrs,
			slog.String("reason", reasonName(failure.reason)), slog.String("node", failure.node), slog.String("slot", failure.slot),
			slog.Int64("suppressed", l.rates[failure.reason].suppressed.Swap(0)),
			slog.String("grpc.error", status.Error(code, loggedMessage(failure)).Error()))
	}
	attrs = append(attrs, slog.String("grpc.code", code.String()),
		slog.Time("grpc.start_time", time.Now().Add(-end.took)), slog.Float64("grpc.time_ms", float64(end.took.Microseconds())/1000))
	if deadline, ok := ctx.Deadline(); ok {
		attrs = append(attrs, slog.String("grpc.request.deadline", deadline.Format(time.RFC3339)))
	}
	if p, ok := peer.FromContext(ctx); ok {
		attrs = append(attrs, slog.String("peer.address", p.Addr.String()))
	}
	if traceID.IsValid() {
		attrs = append(attrs, slog.String("trace_id", traceID.String()))
	}
	l.log.LogAttrs(ctx, slog.Level(logging.DefaultServerCodeToLevel(code)), message, attrs...)
}

// loggedMessage leaves out the messages that may contain keys or values.
func loggedMessage(failure *statusError) string {
	switch failure.reason {
	case cachev1.Reason_REASON_SCRIPT_ERROR:
		return "the script failed"
	case cachev1.Reason_REASON_COMMAND_ERROR:
		return "the node rejected the command"
	default:
		return failure.message
	}
}
