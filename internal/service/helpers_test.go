package service

import (
	"context"
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/configfile"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/service/admission"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// withCallers gives a service callers. Each entry is a name, which is also the
// token, and the rest of its line in the callers file.
func withCallers(t *testing.T, entries map[string]string) func(*Config) {
	return func(c *Config) {
		text := []byte("callers:\n")
		for name, rest := range entries {
			text = fmt.Appendf(text, "- {name: %s, token-hashes: [sha256:%x], %s}\n", name, sha256.Sum256([]byte(name)), rest)
		}
		var err error
		if c.Callers, err = access.Open(t.Context(), &configfile.Watcher{Log: c.Log}, testcluster.Mount(t, testcluster.Files{"callers.yaml": string(text)}).Path("callers.yaml"), nil); err != nil {
			t.Fatal(err)
		}
	}
}

func as(t *testing.T, caller string) context.Context {
	return metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+caller)
}

func errorOf[T any](_ T, err error) error { return err }

func reasonOfStatus(err error) string {
	for _, detail := range status.Convert(err).Details() {
		if info, ok := detail.(*errdetails.ErrorInfo); ok {
			return info.Reason
		}
	}
	return ""
}

func wantReason(t *testing.T, err error, reason, words string) {
	t.Helper()
	if reasonOfStatus(err) != reason || !strings.Contains(fmt.Sprint(err), words) {
		t.Errorf("got %v (%s), want %s with %q", err, reasonOfStatus(err), reason, words)
	}
}

// store sets key to size bytes.
func store(ctx context.Context, t *testing.T, client cachev1.CacheServiceClient, key string, size int) {
	t.Helper()
	if _, err := client.Set(ctx, &cachev1.SetRequest{Key: []byte(key), Value: make([]byte, size)}); err != nil {
		t.Fatal(err)
	}
}

// multiplex opens a stream and sends it messages.
func multiplex(ctx context.Context, t *testing.T, client cachev1.CacheServiceClient, messages ...*cachev1.MultiplexRequest) cachev1.CacheService_MultiplexClient {
	t.Helper()
	stream, err := client.Multiplex(ctx)
	if err != nil {
		t.Fatal(err)
	}
	for _, message := range messages {
		_ = stream.Send(message) // Recv returns the cause of a failure.
	}
	return stream
}

func packedGets(key string, n int) *cachev1.MultiplexRequest {
	pack := new(cachev1.PackedGets)
	for range n {
		pack.Keys = append(pack.Keys, []byte(key))
	}
	return &cachev1.MultiplexRequest{PackedGets: []*cachev1.PackedGets{pack}}
}

// answersOf reads n answers, and returns each as its value, "miss", "ok" or its error.
func answersOf(t *testing.T, stream cachev1.CacheService_MultiplexClient, n int) map[uint64]string {
	t.Helper()
	answers := map[uint64]string{}
	add := func(id uint64, answer string) {
		if _, twice := answers[id]; twice {
			t.Errorf("call %d was answered twice", id)
		}
		answers[id] = answer
	}
	for len(answers) < n {
		response, err := stream.Recv()
		if err != nil {
			t.Fatalf("after %d answers: %v", len(answers), err)
		}
		for i, id := range response.HitIds {
			add(id, string(response.HitValues[i]))
		}
		for _, id := range response.MissIds {
			add(id, "miss")
		}
		for _, reply := range response.Replies {
			if failure := reply.GetError(); failure == nil {
				add(reply.Id, "ok")
			} else if failure.Reason == cachev1.Reason_REASON_UNSPECIFIED {
				add(reply.Id, failure.Message)
			} else {
				add(reply.Id, reasonName(failure.Reason))
			}
		}
	}
	return answers
}

// callUnread starts a unary call whose response is read only if the test does so.
func callUnread(ctx context.Context, t *testing.T, conn *grpc.ClientConn, method string, request any) grpc.ClientStream {
	t.Helper()
	stream, err := conn.NewStream(ctx, new(grpc.StreamDesc), method)
	if err != nil {
		t.Fatal(err)
	}
	_ = stream.SendMsg(request) // RecvMsg returns the cause of a failure.
	return stream
}

// openRPC returns a stream that stays open until the test ends.
func openRPC(t *testing.T, s *Service) *admission.RPC {
	opened := make(chan *admission.RPC)
	wait := grpc.StreamDesc{StreamName: "Wait", ClientStreams: true, Handler: func(_ any, stream grpc.ServerStream) error {
		opened <- admission.From(stream.Context())
		<-stream.Context().Done()
		return nil
	}}
	conn := serve(t, s, func(server *Server) {
		server.RegisterService(&grpc.ServiceDesc{ServiceName: "test.Idle", Streams: []grpc.StreamDesc{wait}}, nil)
	})()
	if _, err := conn.NewStream(as(t, "app"), &wait, "/test.Idle/Wait"); err != nil {
		t.Fatal(err)
	}
	return <-opened
}

func heldBytes(s *Service) int64 {
	_, bytes := s.Inflight()
	return bytes
}

func awaitNothingHeld(t *testing.T, s *Service) {
	t.Helper()
	testcluster.Eventually(t, "all memory to be released", func() bool {
		calls, bytes := s.Inflight()
		return calls == 0 && bytes == 0 && s.Stats.Streams.Load() == 0 && s.admission.RPCOverhead() == 0
	})
}
