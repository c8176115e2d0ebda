package scripted

import (
	"strings"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// A Script answers one call. An error ends the call's RPC. With neither result,
// the call stays unanswered.
type Script func(Call) (*cachev1.Reply, error)

// Echo applies every Set, answers each command with nil, and answers a Get with
// its key. The key "miss" is not found, and "wrong-type" is an error.
func Echo(call Call) (*cachev1.Reply, error) {
	switch get := call.GetGet(); {
	case call.GetExecute() != nil:
		response := new(cachev1.ExecuteResponse)
		for range call.GetExecute().Commands {
			response.Results = append(response.Results, &cachev1.Result{Value: new(cachev1.Value)})
		}
		return &cachev1.Reply{Response: &cachev1.Reply_Execute{Execute: response}}, nil
	case get == nil:
		return &cachev1.Reply{Response: &cachev1.Reply_Set{Set: &cachev1.SetResponse{Applied: true}}}, nil
	case string(get.Key) == "wrong-type":
		return ReplyWith(codes.FailedPrecondition, cachev1.Reason_REASON_WRONG_TYPE)(call)
	case string(get.Key) == "miss":
		return &cachev1.Reply{Response: &cachev1.Reply_Get{Get: &cachev1.GetResponse{}}}, nil
	default:
		return &cachev1.Reply{Response: &cachev1.Reply_Get{Get: &cachev1.GetResponse{Found: true, Value: get.Key}}}, nil
	}
}

// Ignore never answers.
func Ignore(Call) (*cachev1.Reply, error) { return nil, nil }

// Cut closes the server's connections, as a crash would.
func Cut(call Call) (*cachev1.Reply, error) {
	call.Server.Cut()
	return nil, nil
}

// EndWith ends the RPC with an error. Without a reason, it is that of a proxy.
func EndWith(code codes.Code, reason cachev1.Reason) Script {
	return func(Call) (*cachev1.Reply, error) { return nil, statusError(code, reason) }
}

// ReplyWith answers the call with an error.
func ReplyWith(code codes.Code, reason cachev1.Reason) Script {
	return func(Call) (*cachev1.Reply, error) {
		e := &cachev1.Error{Code: int32(code), Reason: reason, Message: "as scripted"}
		return &cachev1.Reply{Response: &cachev1.Reply_Error{Error: e}}, nil
	}
}

// OverQuota refuses the call as a caller's quota does.
func OverQuota(retryAfter time.Duration) Script {
	return func(call Call) (*cachev1.Reply, error) {
		reply, err := ReplyWith(codes.ResourceExhausted, cachev1.Reason_REASON_OVERLOADED)(call)
		reply.GetError().RetryAfter = durationpb.New(retryAfter)
		return reply, err
	}
}

// InTurn gives the nth call to the nth script, and later calls to Echo.
func InTurn(scripts ...Script) Script {
	return func(call Call) (*cachev1.Reply, error) {
		if call.N <= len(scripts) {
			return scripts[call.N-1](call)
		}
		return Echo(call)
	}
}

// Refuse is an OnPing that ends every stream with an error.
func Refuse(code codes.Code, reason cachev1.Reason) func(Call) error {
	return func(Call) error { return statusError(code, reason) }
}

func statusError(code codes.Code, reason cachev1.Reason) error {
	bare := status.New(code, "as scripted")
	if reason == cachev1.Reason_REASON_UNSPECIFIED {
		return bare.Err()
	}
	detailed, err := bare.WithDetails(&errdetails.ErrorInfo{Domain: "slotgate", Reason: strings.TrimPrefix(reason.String(), "REASON_")})
	if err != nil {
		return err
	}
	return detailed.Err()
}
