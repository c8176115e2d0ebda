package remote

import (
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

// unreachable explains a call that no server received. gRPC gives the cause only
// as text.
func unreachable(address string, err error) error {
	s := status.Convert(err)
	cause := strings.TrimPrefix(s.Message(), "connection error: desc = ")
	cause = terminal.Safe(strings.TrimPrefix(strings.Trim(cause, `"`), "transport: "))
	switch {
	case s.Code() == codes.Canceled:
		return terminal.ErrInterrupted
	case strings.Contains(cause, "connection refused"):
		return fmt.Errorf("no server is running at %s: start one with `slotgate dev` or `slotgate serve --seeds HOST:PORT`, or name another with --server", address)
	case s.Code() == codes.DeadlineExceeded:
		return fmt.Errorf("no server answered at %s within --timeout", address)
	case strings.Contains(cause, "handshake failed"):
		return fmt.Errorf("no TLS connection to %s; check --tls, --ca-file and --server-name (%s)", address, cause)
	case strings.Contains(cause, "Error while dialing"):
		return fmt.Errorf("cannot reach %s: %s", address, strings.TrimPrefix(cause, "Error while dialing: "))
	}
	return fmt.Errorf("%s did not accept the connection; it may need --tls or --cert-file, or not be a server's gRPC port (%s)", address, cause)
}

// failed explains the error of a call that was sent.
func failed(err error, writes bool) error {
	s := status.Convert(err)
	message := terminal.Safe(s.Message())
	reason := reasonOf(s)
	message = strings.TrimPrefix(message, strings.ToLower(reason)+": ")
	switch {
	case s.Code() == codes.InvalidArgument:
		return misuseError{fmt.Errorf("%s: %s", reason, message)}
	case s.Code() == codes.Unauthenticated:
		return fmt.Errorf("UNAUTHENTICATED: %s (a token comes from --token-file or SLOTGATE_TOKEN)", message)
	case reason != "":
		return fmt.Errorf("%s: %s", reason, message)
	case s.Code() == codes.ResourceExhausted: // gRPC refused the message for its size
		return fmt.Errorf("TOO_LARGE: %s", message)
	case writes && s.Code() != codes.Unimplemented:
		return fmt.Errorf("OUTCOME_UNKNOWN: the write was sent and may or may not have taken effect: %s", message)
	}
	return fmt.Errorf("%s: %s", s.Code(), message)
}

func reasonOf(s *status.Status) string {
	for _, detail := range s.Details() {
		if info, ok := detail.(*errdetails.ErrorInfo); ok {
			return terminal.Safe(info.GetReason())
		}
	}
	return ""
}
