package client

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

const (
	errorDomain  = "slotgate"
	reasonPrefix = "REASON_"
)

// An Error is the failure of a call. It works with [status.Code] and, if the
// call's context ended it, with errors.Is and that context's error.
type Error struct {
	Code codes.Code
	// Reason is unspecified if neither a server nor the client gave one, as when
	// no server can be reached.
	Reason cachev1.Reason
	// Message names the cause and, where one was involved, the node and slot.
	Message string
	// Reply is the error reply of a script or a command, if that is the cause.
	Reply string
	// RetryAfter is set if the caller's quota refused the call: when it would next pass.
	RetryAfter time.Duration

	cause error
}

// ReasonOf returns the reason of the [Error] in err's chain, if there is one.
func ReasonOf(err error) cachev1.Reason {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Reason
	}
	return cachev1.Reason_REASON_UNSPECIFIED
}

func (e *Error) Error() string {
	if e.Reason == cachev1.Reason_REASON_UNSPECIFIED {
		return fmt.Sprintf("slotgate: %s: %s", e.Code, e.Message)
	}
	return fmt.Sprintf("slotgate: %s: %s", e.reasonName(), e.Message)
}

// Unwrap returns the error that led to this one, or nil.
func (e *Error) Unwrap() error { return e.cause }

// GRPCStatus returns the error as a status, with the reason in an ErrorInfo.
func (e *Error) GRPCStatus() *status.Status {
	bare := status.New(e.Code, e.Message)
	if e.Reason == cachev1.Reason_REASON_UNSPECIFIED {
		return bare
	}
	info := &errdetails.ErrorInfo{Domain: errorDomain, Reason: e.reasonName()}
	if e.Reply != "" {
		info.Metadata = map[string]string{"reply": e.Reply}
	}
	detailed, err := bare.WithDetails(info)
	if err != nil {
		return bare
	}
	return detailed
}

func (e *Error) claimsNothingRan() bool {
	return e.Code == codes.Unavailable || e.Reason == cachev1.Reason_REASON_OVERLOADED
}

func (e *Error) reasonName() string { return strings.TrimPrefix(e.Reason.String(), reasonPrefix) }

// statusError converts the error of an RPC. It also reports whether slotgate
// made that error, and not gRPC or a proxy.
func statusError(err error) (e *Error, fromServer bool) {
	if errors.Is(err, io.EOF) {
		return &Error{Code: codes.Unavailable, Message: "the server ended the stream without a reply"}, false
	}
	s := status.Convert(err)
	e = &Error{Code: s.Code(), Message: s.Message()}
	for _, detail := range s.Details() {
		switch info := detail.(type) {
		case *errdetails.RetryInfo:
			e.RetryAfter = info.GetRetryDelay().AsDuration()
		case *errdetails.ErrorInfo:
			if info.GetDomain() == errorDomain {
				e.Reason = cachev1.Reason(cachev1.Reason_value[reasonPrefix+info.GetReason()])
				e.Reply, fromServer = info.GetMetadata()["reply"], true
			}
		}
	}
	return e, fromServer
}

// isRefusal reports whether an RPC with this code was rejected before it started.
func isRefusal(code codes.Code) bool {
	return code == codes.Unauthenticated || code == codes.PermissionDenied || code == codes.Unimplemented
}

func replyError(e *cachev1.Error) *Error {
	// The texts are copied, or the error would keep a whole message of the stream in memory.
	return &Error{
		Code: codes.Code(e.GetCode()), Reason: e.GetReason(), RetryAfter: e.GetRetryAfter().AsDuration(),
		Message: strings.Clone(e.GetMessage()), Reply: strings.Clone(e.GetReply()),
	}
}

func requestField(message *cachev1.Call) protoreflect.FieldDescriptor {
	return message.ProtoReflect().WhichOneof(message.ProtoReflect().Descriptor().Oneofs().ByName("request"))
}

func rpcName(message *cachev1.Call) string {
	return strings.TrimSuffix(string(requestField(message).Message().Name()), "Request")
}

// upgradeError is the error of a call that the server's stream does not carry.
func upgradeError(message *cachev1.Call) *Error {
	return &Error{Code: codes.Unimplemented, Message: "the server is too old for this " + rpcName(message) + " call: upgrade the servers before the libraries"}
}

func wrongReply(e effect) *Error {
	err := internalError("the reply is not of the call's kind")
	if e != read {
		return outcomeUnknown(err)
	}
	return err
}

func badRequest(message string) *Error {
	return &Error{Code: codes.InvalidArgument, Reason: cachev1.Reason_REASON_BAD_REQUEST, Message: message}
}

func queueFullError() *Error {
	return &Error{
		Code:    codes.ResourceExhausted,
		Reason:  cachev1.Reason_REASON_OVERLOADED,
		Message: fmt.Sprintf("this client already holds %d MiB of requests that no server has taken", maxQueuedBytes>>20),
	}
}

// internalError reports a message that breaks the contract.
func internalError(format string, args ...any) *Error {
	return &Error{Code: codes.Internal, Message: fmt.Sprintf(format, args...)}
}

func contextError(err error) *Error {
	return &Error{Code: status.FromContextError(err).Code(), Message: err.Error(), cause: err}
}

// unsentError is the error of a call whose context ended before it was sent.
func unsentError(err error) *Error {
	e := contextError(err)
	e.Message += " before a server took the call"
	return e
}

func closedError() *Error {
	return &Error{Code: codes.Canceled, Message: "the client is closed"}
}

func outcomeUnknown(cause *Error) *Error {
	return &Error{
		Code:    codes.Unknown,
		Reason:  cachev1.Reason_REASON_OUTCOME_UNKNOWN,
		Message: "the write was sent and may or may not have taken effect: " + cause.Message,
		cause:   cause.cause,
	}
}
