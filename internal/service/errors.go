package service

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/protoadapt"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/service/access/serviceaccount"
	"github.com/slotgate/slotgate/internal/service/admission"
	"github.com/slotgate/slotgate/internal/service/wire"
)

// codeOf gives each reason its code, as the contract does.
var codeOf = [...]codes.Code{
	cachev1.Reason_REASON_BAD_REQUEST:      codes.InvalidArgument,
	cachev1.Reason_REASON_CROSS_SLOT:       codes.InvalidArgument,
	cachev1.Reason_REASON_TOO_LARGE:        codes.ResourceExhausted,
	cachev1.Reason_REASON_OVERLOADED:       codes.ResourceExhausted,
	cachev1.Reason_REASON_NODE_UNREACHABLE: codes.Unavailable,
	cachev1.Reason_REASON_CLUSTER_DOWN:     codes.Unavailable,
	cachev1.Reason_REASON_SLOT_UNSTABLE:    codes.Unavailable,
	cachev1.Reason_REASON_OUTCOME_UNKNOWN:  codes.Unknown,
	cachev1.Reason_REASON_WRONG_TYPE:       codes.FailedPrecondition,
	cachev1.Reason_REASON_SCRIPT_ERROR:     codes.FailedPrecondition,
	cachev1.Reason_REASON_CLUSTER_FULL:     codes.ResourceExhausted,
	cachev1.Reason_REASON_CLUSTER_REFUSED:  codes.FailedPrecondition,
	cachev1.Reason_REASON_UNAUTHENTICATED:  codes.Unauthenticated,
	cachev1.Reason_REASON_FORBIDDEN:        codes.PermissionDenied,
	cachev1.Reason_REASON_FILL_PENDING:     codes.DeadlineExceeded,
	cachev1.Reason_REASON_DRAINING:         codes.Unavailable,
	cachev1.Reason_REASON_COMMAND_ERROR:    codes.FailedPrecondition,
}

var reasonOf = map[routing.Cause]cachev1.Reason{
	routing.Unreachable:   cachev1.Reason_REASON_NODE_UNREACHABLE,
	routing.ClusterDown:   cachev1.Reason_REASON_CLUSTER_DOWN,
	routing.Unstable:      cachev1.Reason_REASON_SLOT_UNSTABLE,
	routing.Overloaded:    cachev1.Reason_REASON_OVERLOADED,
	routing.TooLarge:      cachev1.Reason_REASON_TOO_LARGE,
	routing.WrongType:     cachev1.Reason_REASON_WRONG_TYPE,
	routing.ScriptFailed:  cachev1.Reason_REASON_SCRIPT_ERROR,
	routing.Full:          cachev1.Reason_REASON_CLUSTER_FULL,
	routing.Refused:       cachev1.Reason_REASON_CLUSTER_REFUSED,
	routing.Stopping:      cachev1.Reason_REASON_DRAINING,
	routing.CommandFailed: cachev1.Reason_REASON_COMMAND_ERROR,
}

// A statusError is an error as a caller sees it.
type statusError struct {
	code    codes.Code
	reason  cachev1.Reason
	message string
	// node and slot are empty where none was involved.
	node, slot string
	// reply is the error reply of a script or a command, if that is the cause.
	reply string
	// refusal is set if one of the caller's own limits is the cause.
	refusal *access.LimitError
	// foreign is set if the error came with a status, from gRPC or an interceptor.
	foreign *status.Status
}

func newStatusError(reason cachev1.Reason, message string) *statusError {
	return &statusError{code: codeOf[reason], reason: reason, message: message}
}

var (
	errTooManyCalls = newStatusError(cachev1.Reason_REASON_OVERLOADED, admission.ErrTooManyCalls.Error())
	errTooManyBytes = newStatusError(cachev1.Reason_REASON_OVERLOADED, admission.ErrTooManyBytes.Error())
	errDraining     = newStatusError(cachev1.Reason_REASON_DRAINING, "the server is draining: calls without a reply were not started")
)

// classify is the one place where an error gets its code and reason.
func classify(err error) *statusError {
	if f, ok := errors.AsType[*statusError](err); ok {
		return f
	}
	if routed, ok := errors.AsType[*routing.Error](err); ok {
		return classifyRouted(routed)
	}
	if refusal, ok := errors.AsType[*access.LimitError](err); ok {
		return classifyRefusal(refusal, err.Error())
	}
	if _, ok := errors.AsType[*admission.TooLargeError](err); ok {
		return newStatusError(cachev1.Reason_REASON_TOO_LARGE, err.Error())
	}
	switch {
	case errors.Is(err, wire.ErrFraming), errors.Is(err, wire.ErrGzip):
		return newStatusError(cachev1.Reason_REASON_BAD_REQUEST, "request: "+err.Error())
	case errors.Is(err, access.ErrUnauthenticated):
		return newStatusError(cachev1.Reason_REASON_UNAUTHENTICATED, err.Error())
	case errors.Is(err, access.ErrForbidden):
		return newStatusError(cachev1.Reason_REASON_FORBIDDEN, err.Error())
	case errors.Is(err, serviceaccount.ErrNoKey):
		return &statusError{code: codes.Unavailable, message: err.Error()}
	case errors.Is(err, admission.ErrTooManyBytes), errors.Is(err, admission.ErrTooManyStreams):
		return newStatusError(cachev1.Reason_REASON_OVERLOADED, err.Error())
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return &statusError{code: status.FromContextError(err).Code(), message: err.Error()}
	}
	if s, ok := status.FromError(err); ok {
		return &statusError{code: s.Code(), message: s.Message(), foreign: s}
	}
	return &statusError{code: codes.Internal, message: err.Error()}
}

func classifyRefusal(refusal *access.LimitError, message string) *statusError {
	reason := cachev1.Reason_REASON_OVERLOADED
	if refusal.Limit == access.MaxValueSize {
		reason = cachev1.Reason_REASON_TOO_LARGE
	}
	f := newStatusError(reason, message)
	f.refusal = refusal
	return f
}

// retryAfter returns when the caller's quota would next admit the call, or nil if no quota refused it.
func (f *statusError) retryAfter() *durationpb.Duration {
	if !f.overQuota() {
		return nil
	}
	return durationpb.New(f.refusal.RetryAfter)
}

// overQuota tells a caller's own rate limit from an overloaded server.
func (f *statusError) overQuota() bool { return f.refusal != nil && f.refusal.RetryAfter > 0 }

// maxMessage keeps a script's error within the 8 KiB of trailers that clients accept. They
// hold it three times: escaped as the message, and in the details as message and reply.
const maxMessage = 1200

// shortened returns text as valid UTF-8 of about maxMessage bytes at most.
func shortened(text string) string {
	text = validText(text)
	if len(text) <= maxMessage {
		return text
	}
	return strings.ToValidUTF8(text[:maxMessage], "") + "…"
}

func classifyRouted(err *routing.Error) *statusError {
	f := newStatusError(reasonOf[err.Cause], shortened(err.Error()))
	f.reply = shortened(err.Reply())
	switch {
	case err.Cause == routing.Canceled && (!err.MaybeRan || !errors.Is(err.Err, routing.ErrCanceled)):
		f.code = status.FromContextError(err.Err).Code()
	case err.MaybeRan:
		f = newStatusError(cachev1.Reason_REASON_OUTCOME_UNKNOWN, "a write may or may not have taken effect: "+f.message)
	case err.Cause == routing.Expired:
		f.code = codes.DeadlineExceeded
	}
	if err.Node != nil {
		f.node = validText(err.Node.Addr.String())
	}
	if err.HasSlot() {
		f.slot = strconv.Itoa(int(err.Slot))
	}
	return f
}

func (f *statusError) Error() string { return f.message }

// proto returns f as an error inside a response.
func (f *statusError) proto() *cachev1.Error {
	return &cachev1.Error{Code: int32(f.code), Reason: f.reason, Message: f.message, Reply: f.reply, RetryAfter: f.retryAfter()}
}

// GRPCStatus returns f as the status of an RPC.
func (f *statusError) GRPCStatus() *status.Status {
	if f.foreign != nil {
		return f.foreign
	}
	plain := status.New(f.code, f.message)
	if f.reason == cachev1.Reason_REASON_UNSPECIFIED {
		return plain
	}
	info := &errdetails.ErrorInfo{Domain: "slotgate", Reason: reasonName(f.reason), Metadata: map[string]string{}}
	for name, value := range map[string]string{"node": f.node, "slot": f.slot, "reply": f.reply} {
		if value != "" {
			info.Metadata[name] = value
		}
	}
	details := []protoadapt.MessageV1{info}
	if f.overQuota() {
		details = append(details, &errdetails.RetryInfo{RetryDelay: f.retryAfter()})
	}
	detailed, err := plain.WithDetails(details...)
	if err != nil {
		return plain
	}
	return detailed
}

// wasRetried reports whether the server has already retried the call for as long as it could.
func (f *statusError) wasRetried() bool {
	return f.code == codes.Unavailable && f.reason != cachev1.Reason_REASON_DRAINING && f.reason != cachev1.Reason_REASON_UNSPECIFIED
}

// isServerFault reports whether OpenTelemetry counts a code as an error of the server.
func isServerFault(code codes.Code) bool {
	return slices.Contains([]codes.Code{
		codes.Unknown, codes.DeadlineExceeded, codes.Unimplemented, codes.Internal, codes.Unavailable, codes.DataLoss,
	}, code)
}

// reasonName returns the name of a reason without its prefix, or "" for none.
func reasonName(reason cachev1.Reason) string {
	if reason == cachev1.Reason_REASON_UNSPECIFIED {
		return ""
	}
	return strings.TrimPrefix(reason.String(), "REASON_")
}
