package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/slotgate/slotgate/internal/terminal"
)

// A misuseError is an error in what the person typed.
type misuseError struct{ error }

// ExitCode is the code with which the command ends.
func (misuseError) ExitCode() int { return 2 }

func (e misuseError) Unwrap() error { return e.error }

// unreachable explains a call that no server received. gRPC gives the cause only
// as text.
func unreachable(ctx context.Context, to endpoint, err error) error {
	s, address := status.Convert(err), to.address
	cause := strings.TrimPrefix(s.Message(), "connection error: desc = ")
	cause = terminal.Safe(strings.TrimPrefix(strings.Trim(cause, `"`), "transport: "))
	switch {
	case s.Code() == codes.Canceled:
		return terminal.ErrInterrupted
	case strings.Contains(cause, "connection refused"), strings.Contains(cause, "no such file"):
		return fmt.Errorf("no server is running at %s: start one with `slotgate dev` or `slotgate serve --seeds HOST:PORT`, or name another with --server", address)
	case !strings.Contains(cause, "Error while dialing") && to.isRedis(ctx):
		return fmt.Errorf("%s is a Redis or Valkey node, not a slotgate server: start one with `slotgate serve --seeds %[1]s`, and give its gRPC address to --server", address)
	case s.Code() == codes.DeadlineExceeded:
		return fmt.Errorf("no server answered at %s within --timeout", address)
	case strings.Contains(cause, "handshake failed"):
		return fmt.Errorf("no TLS connection to %s; check --tls, --ca-file and --server-name (%s)", address, cause)
	case strings.Contains(cause, "Error while dialing"):
		return fmt.Errorf("cannot reach %s: %s", address, strings.TrimPrefix(cause, "Error while dialing: "))
	}
	return fmt.Errorf("%s did not accept the connection; it may need --tls or --cert-file, or not be a server's gRPC port (%s)", address, cause)
}

// A callError is the failure of a call that was sent.
type callError struct {
	reason  string // such as FORBIDDEN, or else the name of a gRPC code
	message string
}

func (e *callError) Error() string { return e.reason + ": " + e.message }

// reasonOf returns the reason of a failed call, or "" for any other error.
func reasonOf(err error) string {
	if call, ok := errors.AsType[*callError](err); ok {
		return call.reason
	}
	return ""
}

// failed explains the error of a call that was sent.
func failed(err error, writes bool) error {
	s := status.Convert(err)
	e := new(callError)
	for _, detail := range s.Details() {
		if info, ok := detail.(*errdetails.ErrorInfo); ok {
			e.reason = terminal.Safe(info.GetReason())
		}
	}
	e.message = strings.TrimPrefix(terminal.Safe(s.Message()), strings.ToLower(e.reason)+": ")
	switch {
	case s.Code() == codes.InvalidArgument:
		e.reason = cmp.Or(e.reason, "BAD_REQUEST")
		return misuseError{e}
	case s.Code() == codes.Unauthenticated:
		e.reason, e.message = "UNAUTHENTICATED", e.message+" (a token comes from --token-file or SLOTGATE_TOKEN)"
	case e.reason != "":
	case s.Code() == codes.ResourceExhausted: // gRPC refused the message for its size
		e.reason = "TOO_LARGE"
	case s.Code() == codes.Unimplemented:
		e.reason, e.message = s.Code().String(), e.message+" (the server may be older than this command)"
	case writes:
		e.reason, e.message = "OUTCOME_UNKNOWN", "the write was sent and may or may not have taken effect: "+e.message
	default:
		e.reason = s.Code().String()
	}
	return e
}
