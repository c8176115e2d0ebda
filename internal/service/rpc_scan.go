package service

import (
	"cmp"
	"context"
	"fmt"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
)

var (
	keyType   = routing.Plain("TYPE")
	hashField = routing.Plain("HGET")
	// leaseField is the field that marks a hash as a lease, as in lua/prelude.lua.
	leaseField = []byte("slotgate:lease")
)

var scanRPC = steppedRPC[cachev1.ScanRequest, cachev1.ScanResponse]{
	name:     "Scan",
	handler:  (*Service).Scan,
	fromCall: (*cachev1.Call).GetScan,
	toReply:  func(r *cachev1.Reply, v *cachev1.ScanResponse) { r.Response = &cachev1.Reply_Scan{Scan: v} },
}

// Scan implements CacheService.
func (s *Service) Scan(ctx context.Context, req *cachev1.ScanRequest) (*cachev1.ScanResponse, error) {
	var invalid error
	if req.Limit < 0 {
		invalid = badRequest(field{name: "limit"}, fmt.Sprintf("is %d, and must not be negative", req.Limit))
	}
	page := s.newPage(ctx)
	defer page.release()
	if err := page.authorize(access.Scan|access.Read, req.Prefix, req.Cursor, invalid); err != nil {
		return nil, err
	}
	keys, cursor, err := page.list(ctx, req.Prefix, req.Cursor, cmp.Or(int(req.Limit), defaultPageKeys))
	if err != nil {
		return nil, err
	}
	if keys, err = page.withoutLeases(ctx, keys); err != nil {
		return nil, err
	}
	s.Stats.Scanned.Add(uint64(len(keys)))
	return &cachev1.ScanResponse{Keys: keys, Cursor: cursor}, nil
}

// withoutLeases drops the keys that hold a lease. It asks for the types first,
// because TYPE does not count as a use of a key when the node evicts.
func (p *page) withoutLeases(ctx context.Context, keys [][]byte) ([][]byte, error) {
	types, err := p.newBatch(ctx, len(keys))
	if err != nil {
		return nil, err
	}
	for i := range keys {
		types.Commands = append(types.Commands, keyType.Command(routing.PrimaryRead, keys[i:i+1]))
	}
	types.FailFast = true
	types.run(ctx, time.Now())

	var kept, hashes [][]byte
	for i, key := range keys {
		switch c := &types.Commands[i]; {
		case c.Err != nil:
			return nil, c.Err
		case string(c.Reply.Bytes) == "hash":
			hashes = append(hashes, key)
		case string(c.Reply.Bytes) != "none":
			kept = append(kept, key)
		}
	}

	marks, err := p.newBatch(ctx, len(hashes))
	if err != nil {
		return nil, err
	}
	for _, key := range hashes {
		marks.Commands = append(marks.Commands, hashField.Command(routing.PrimaryRead, [][]byte{key, leaseField}))
	}
	marks.run(ctx, time.Now())
	for i, key := range hashes {
		switch c := &marks.Commands[i]; {
		case c.Err != nil && c.Err.Cause != routing.WrongType: // WrongType: the lease was just filled.
			return nil, c.Err
		case c.Reply.Kind == resp.Null:
			kept = append(kept, key)
		}
	}
	return kept, nil
}
