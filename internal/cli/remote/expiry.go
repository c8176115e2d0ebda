package remote

import (
	"context"
	"errors"
	"strconv"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/terminal"
)

// What PTTL answers in place of milliseconds.
const (
	noExpiry = -1
	noKey    = -2
)

// Expire sets or clears a time to live. A missing key is not an error.
func (c Console) Expire(ctx context.Context, request *cachev1.ExpireRequest) error {
	var response cachev1.ExpireResponse
	if err := c.Server.call(ctx, cachev1.CacheService_Expire_FullMethodName, true, request, &response); err != nil {
		return err
	}
	switch {
	case c.JSON:
		return terminal.PrintJSON(c.Out, map[string]bool{"found": response.Found})
	case response.Found:
		return printLine(c.Out, "OK")
	}
	return printLine(c.Notes, notFound)
}

// TTL prints a key's time to live as Redis's TTL does.
func (c Console) TTL(ctx context.Context, key []byte) error {
	ms, err := c.pttl(ctx, key)
	if err != nil {
		return err
	}
	if c.JSON {
		result := struct {
			Key   terminal.Text `json:"key"`
			Found bool          `json:"found"`
			TTL   *int64        `json:"ttl_ms"`
		}{Key: terminal.Text(key), Found: ms != noKey}
		if ms >= 0 {
			result.TTL = &ms
		}
		return terminal.PrintJSON(c.Out, result)
	}
	switch ms {
	case noKey:
		return errors.Join(printLine(c.Out, "-2"), printLine(c.Notes, notFound))
	case noExpiry:
		return errors.Join(printLine(c.Out, "-1"), printLine(c.Notes, "(does not expire)"))
	}
	return printLine(c.Out, strconv.FormatInt((ms+500)/1000, 10))
}

// pttl tries Get first, because that needs only the right to read. A key of
// another type needs Execute.
func (c Console) pttl(ctx context.Context, key []byte) (int64, error) {
	var got cachev1.GetResponse
	err := c.Server.call(ctx, cachev1.CacheService_Get_FullMethodName, false, &cachev1.GetRequest{Key: key, WithTtl: true}, &got)
	switch reason := reasonOf(err); {
	case reason == "WRONG_TYPE" || reason == "TOO_LARGE":
	case err != nil:
		return 0, err
	case !got.Found:
		return noKey, nil
	case got.Ttl == nil:
		return noExpiry, nil
	default:
		return milliseconds(got.Ttl), nil
	}
	results, err := c.execute(ctx, false, &cachev1.ExecuteRequest{Commands: []*cachev1.Command{{Words: [][]byte{[]byte("PTTL"), key}}}})
	if err != nil {
		return 0, err
	}
	if results[0].Error != nil {
		return 0, resultError(results[0].Error)
	}
	return results[0].Value.GetInteger(), nil
}
