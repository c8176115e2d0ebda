package service

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/service/keyscan"
)

const (
	defaultPageKeys = 1000
	// maxPageBytes keeps a page, which can reach three times its limit, within
	// the 4 MiB that gRPC clients accept by default.
	maxPageBytes = 1 << 20
)

// A page is one call of Scan or DeletePrefix: it lists keys, and then runs
// batches of commands on them.
type page struct {
	// The first request holds the rights and the deadline.
	first   *request
	batches []*request
}

func (s *Service) newPage(ctx context.Context) *page {
	return &page{first: s.newRequest(ctx, s.timeLimit(ctx, time.Now(), 0))}
}

func (p *page) release() {
	for _, r := range append(p.batches, p.first) {
		r.Release()
	}
}

// authorize checks the caller's rights, then the request, then that the caller
// may use every key with the prefix. The keys need no further check.
func (p *page) authorize(needs access.Rights, prefix, cursor []byte, invalid error) error {
	r := p.first
	if err := cmp.Or(r.require(needs), invalid, r.limits().checkKey(field{name: "prefix"}, prefix)); err != nil {
		return err
	}
	if r.caller != nil && !r.caller.Owns(prefix) {
		return fmt.Errorf("%w: the prefix does not begin with one of the prefixes of caller %q", access.ErrForbidden, r.caller.Name)
	}
	if len(cursor) > 0 { // A scan that has begun is slowed by the rate, and never refused.
		return nil
	}
	return r.authorize(nil)
}

// list returns about limit keys, and the cursor that follows them.
func (p *page) list(ctx context.Context, prefix, encoded []byte, limit int) (keys [][]byte, next []byte, err error) {
	r, s := p.first, p.first.service
	cursor, err := keyscan.DecodeCursor(prefix, encoded)
	if err != nil {
		return nil, nil, badRequest(field{name: "cursor"}, err.Error())
	}
	limits := keyscan.Limits{
		Keys:     min(limit, r.limits().BatchKeys),
		Bytes:    min(maxPageBytes, r.limits().ResponseSize/4),
		Deadline: r.Deadline,
		Reserve:  r.reserve,
	}
	if r.caller != nil {
		limits.Quota = r.caller
	}
	scanner := keyscan.Scanner{Cluster: s.config.Router.Cluster(), Send: p.sendToNode, Draining: s.draining}
	if keys, err = scanner.Page(ctx, cursor, limits); err != nil {
		return nil, nil, err
	}
	r.tally.keys += uint64(len(keys))
	return keys, cursor.Encode(), nil
}

// newBatch returns a request with room for n commands. The page releases it.
func (p *page) newBatch(ctx context.Context, n int) (*request, error) {
	r := p.first.service.newRequest(ctx, p.first.limit)
	p.batches = append(p.batches, r)
	return r, r.batch(p.first.needs, "keys", min(n, r.limits().BatchKeys))
}

// sendToNode is the Send of a keyscan.Scanner. Its replies are charged only while
// they arrive: a page drops them, except for the keys, which it reserves room for.
func (p *page) sendToNode(ctx context.Context, node *cluster.Node, deadline time.Time, commands ...[][]byte) ([]resp.Value, error) {
	s, query := p.first.service, routing.OnNode
	if s.config.Router.Cluster().View().Role(node.Addr) == "target" {
		query = routing.OnTarget
	}
	return s.runQuery(ctx, query(node, commands...), p.first.Account.Pool, deadline)
}

// maxQueryBytes bounds the replies to one of the server's own queries. They are
// not sent to a caller, so --max-response-size does not apply.
const maxQueryBytes = 16 << 20

// runQuery runs a command from routing.OnNode, and returns its replies.
func (s *Service) runQuery(ctx context.Context, query routing.Command, pool *budget.Pool, deadline time.Time) ([]resp.Value, error) {
	call := s.newRequest(context.Background(), timeLimit{}) // It belongs to no RPC.
	defer call.Release()
	call.Commands, call.Deadline, call.Span = []routing.Command{query}, deadline, recordingSpan(ctx)
	call.Account.Limit, call.Account.Pool = min(maxQueryBytes, pool.Capacity()/2), pool
	defer call.Account.Close()
	call.run(ctx, time.Now())
	if err := call.Commands[0].Err; err != nil {
		return nil, err
	}
	return call.Commands[0].Reply.Elems, nil
}
