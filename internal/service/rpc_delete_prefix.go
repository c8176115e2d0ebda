package service

import (
	"cmp"
	"context"
	"fmt"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
)

// unlink frees a large value in the background, where DEL would block the node.
var unlink = routing.Plain("UNLINK")

var deletePrefixRPC = steppedRPC[cachev1.DeletePrefixRequest, cachev1.DeletePrefixResponse]{
	name:     "DeletePrefix",
	handler:  (*Service).DeletePrefix,
	fromCall: (*cachev1.Call).GetDeletePrefix,
	toReply: func(r *cachev1.Reply, v *cachev1.DeletePrefixResponse) {
		r.Response = &cachev1.Reply_DeletePrefix{DeletePrefix: v}
	},
}

// DeletePrefix implements CacheService.
func (s *Service) DeletePrefix(ctx context.Context, req *cachev1.DeletePrefixRequest) (*cachev1.DeletePrefixResponse, error) {
	var invalid error
	if len(req.Prefix) == 0 {
		invalid = badRequest(field{name: "prefix"}, "is empty, which would delete every key")
	}
	page := s.newPage(ctx)
	defer page.release()
	if err := page.authorize(access.Scan|access.Write, req.Prefix, req.Cursor, invalid); err != nil {
		return nil, err
	}
	keys, cursor, err := page.list(ctx, req.Prefix, req.Cursor, defaultPageKeys)
	if err != nil {
		return nil, err
	}
	deleted, err := page.unlink(ctx, keys)
	s.Stats.DeletedByPrefix.Add(uint64(deleted))
	if err != nil {
		return nil, err
	}
	return &cachev1.DeletePrefixResponse{Deleted: deleted, Cursor: cursor}, nil
}

// unlink removes keys, and returns how many of them existed. Its error says
// that nothing ran only if that is true of every key.
func (p *page) unlink(ctx context.Context, keys [][]byte) (deleted int64, err error) {
	r, err := p.newBatch(ctx, len(keys))
	if err != nil {
		return 0, err
	}
	for i := range keys {
		r.Commands = append(r.Commands, unlink.Command(routing.AtMostOnceWrite, keys[i:i+1]))
	}
	r.run(ctx, time.Now())

	var first *routing.Error
	maybeRan := false
	for i := range r.Commands {
		c := &r.Commands[i]
		deleted += c.Reply.Int
		first, maybeRan = cmp.Or(first, c.Err), maybeRan || c.Err != nil && c.Err.MaybeRan
	}
	if first == nil {
		return deleted, nil
	}
	failure := *first
	if failure.MaybeRan = maybeRan || deleted > 0; failure.MaybeRan {
		failure.Err = fmt.Errorf("%w (%d of the page's %d keys were deleted; ask for the same page again)", first.Err, deleted, len(keys))
	}
	return deleted, &failure
}
