package client

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"google.golang.org/protobuf/proto"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// Scan iterates over the keys that begin with prefix, which is not a pattern. A
// key that exists throughout is listed at least once, in no particular order. An
// error is the last element. The deadline of ctx applies to the whole iteration.
func (c *Client) Scan(ctx context.Context, prefix string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		request := &cachev1.ScanRequest{Prefix: []byte(prefix)}
		for {
			page, err := invokePage(ctx, c, read, &cachev1.Call{Request: &cachev1.Call_Scan{Scan: request}}, (*cachev1.Reply).GetScan)
			if err != nil {
				yield("", err)
				return
			}
			for _, key := range page.Keys {
				if !yield(string(key), nil) {
					return
				}
			}
			request.Cursor = page.Cursor
			if len(page.Cursor) == 0 {
				return
			}
		}
	}
}

// DeletePrefix removes the keys that begin with prefix, which must not be empty,
// and returns how many it removed, also when it fails partway. It is not atomic,
// and is safe to call again. Keys of a page whose reply was lost are not counted.
func (c *Client) DeletePrefix(ctx context.Context, prefix string) (deleted int, err error) {
	request := &cachev1.DeletePrefixRequest{Prefix: []byte(prefix)}
	for {
		page, err := invokePage(ctx, c, idempotentWrite, &cachev1.Call{Request: &cachev1.Call_DeletePrefix{DeletePrefix: request}}, (*cachev1.Reply).GetDeletePrefix)
		if e, ok := errors.AsType[*Error](err); ok && e.claimsNothingRan() && deleted > 0 {
			partial := outcomeUnknown(e)
			partial.Message = fmt.Sprintf("%d keys were deleted, and others may remain: %s", deleted, e.Message)
			return deleted, partial
		}
		if err != nil {
			return deleted, err
		}
		deleted += int(page.Deleted)
		request.Cursor = page.Cursor
		if len(page.Cursor) == 0 {
			return deleted, nil
		}
	}
}

// invokePage is invoke for a page. It asks again when the caller's quota allows, if that is within the page's time.
func invokePage[R proto.Message](ctx context.Context, c *Client, e effect, message *cachev1.Call, response func(*cachev1.Reply) R) (R, error) {
	ctx, cancel := c.withTimeout(ctx)
	defer cancel()
	for {
		page, err := invoke(ctx, c, e, message, response)
		refusal, _ := errors.AsType[*Error](err)
		if refusal == nil || refusal.RetryAfter <= 0 {
			return page, err
		}
		if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) <= refusal.RetryAfter {
			return page, err
		}
		select {
		case <-time.After(refusal.RetryAfter):
		case <-ctx.Done():
		case <-c.ctx.Done():
			return page, closedError()
		}
	}
}
