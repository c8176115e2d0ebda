package service

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/ratelimit"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// A limiter lets as many calls pass as it holds.
type limiter chan struct{}

func (l limiter) Limit(context.Context) error {
	select {
	case l <- struct{}{}:
		return nil
	default:
		return errors.New("over the limit")
	}
}

func TestStandardInterceptorsRunAfterAdmissionWithTheRequest(t *testing.T) {
	t.Parallel()
	s := newService(t, withCallers(t, map[string]string{"shop": `prefixes: [""], rights: [read]`}))
	keys, limit := make(chan string, 10), make(limiter, 1)
	noteKey := func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
		if calls, _ := s.Inflight(); calls == 0 {
			t.Error("the call was not admitted yet")
		}
		keys <- string(req.(*cachev1.GetRequest).Key)
		return next(ctx, req)
	}
	client := cachev1.NewCacheServiceClient(listen(t, s.NewServer(
		grpc.ChainUnaryInterceptor(noteKey, ratelimit.UnaryServerInterceptor(limit)),
		grpc.ChainStreamInterceptor(ratelimit.StreamServerInterceptor(limit)),
	))())
	var got []codes.Code
	for _, caller := range []string{"nobody", "shop", "shop"} {
		got = append(got, status.Code(errorOf(client.Get(as(t, caller), &cachev1.GetRequest{Key: []byte(caller)}))))
	}
	for _, caller := range []string{"nobody", "shop"} {
		got = append(got, status.Code(errorOf(multiplex(as(t, caller), t, client).Recv())))
	}
	want := []codes.Code{codes.Unauthenticated, codes.OK, codes.ResourceExhausted, codes.Unauthenticated, codes.ResourceExhausted}
	if !slices.Equal(got, want) || len(keys) != 2 || <-keys != "shop" {
		t.Errorf("got %v, want %v", got, want)
	}
	awaitNothingHeld(t, s)
}

func TestAResponseThatIsTooLateIsNoSuccess(t *testing.T) {
	t.Parallel()
	s := newService(t)
	outlast := func(ctx context.Context, _ any, _ *grpc.UnaryServerInfo, _ grpc.UnaryHandler) (any, error) {
		<-ctx.Done()
		return new(cachev1.MGetResponse), nil
	}
	client := cachev1.NewCacheServiceClient(listen(t, s.NewServer(grpc.UnaryInterceptor(outlast)))())
	count := func(method Method, code codes.Code) uint64 { return s.Stats.calls[method][code][0].Load() }
	mget := Method(mgetRPC.descriptor().Index())
	testcluster.Eventually(t, "a late unary call", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		_, _ = client.MGet(ctx, new(cachev1.MGetRequest))
		return count(mget, codes.DeadlineExceeded)+count(mget, codes.Canceled) > 0
	})
	if n := count(mget, codes.OK); n > 0 {
		t.Errorf("%d calls count as OK", n)
	}

	b := &callBatch{stream: &stream{service: s}, took: time.Second}
	for _, timeout := range []*durationpb.Duration{nil, durationpb.New(time.Minute), durationpb.New(time.Millisecond)} {
		b.succeeded(t.Context(), &ending{method: getMethod}, timeout.AsDuration())
	}
	if ok, late := b.out.successes[getMethod], count(getMethod, codes.DeadlineExceeded); ok != 2 || late != 1 {
		t.Errorf("on a stream, %d calls count as OK and %d as late", ok, late)
	}
}

func TestTheTimeKeptBackGrowsWithTheResponse(t *testing.T) {
	start := time.Now()
	for keys, want := range map[int]time.Duration{0: 90 * time.Millisecond, 5000: 70 * time.Millisecond, 100_000: 50 * time.Millisecond} {
		r := request{limit: timeLimit{start, 100 * time.Millisecond}}
		r.Deadline = r.limit.deadline()
		r.reportByKey(keys)
		if got := r.Deadline.Sub(start); got != want {
			t.Errorf("%d keys: got %v, want %v", keys, got, want)
		}
	}
}
