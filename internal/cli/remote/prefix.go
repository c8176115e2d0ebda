package remote

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/terminal"
)

// Scan prints the keys with a prefix: all of them, or at most limit if that is not 0.
func (c Console) Scan(ctx context.Context, prefix []byte, limit int) error {
	_, err := c.printKeys(ctx, prefix, limit)
	return err
}

// PreviewDeletePrefix prints the keys that DeletePrefix would delete.
func (c Console) PreviewDeletePrefix(ctx context.Context, prefix []byte) error {
	count, err := c.printKeys(ctx, prefix, 0)
	if err != nil {
		return err
	}
	return printLine(c.Notes, fmt.Sprintf("would delete %s; nothing was deleted", keyCount(int64(count))))
}

func (c Console) printKeys(ctx context.Context, prefix []byte, limit int) (count int, err error) {
	conn, err := c.Server.connect(ctx)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	all := []terminal.Text{} // for JSON
	request := &cachev1.ScanRequest{Prefix: prefix, Limit: int32(min(limit, 1000))}
	for done := false; !done; {
		var page cachev1.ScanResponse
		if err := conn.callPage(ctx, cachev1.CacheService_Scan_FullMethodName, false, request, &page); err != nil {
			return count, err
		}
		request.Cursor, done = page.Cursor, len(page.Cursor) == 0
		if limit > 0 && count+len(page.Keys) >= limit {
			page.Keys, done = page.Keys[:limit-count], true
		}
		count += len(page.Keys)
		var lines strings.Builder
		for _, key := range page.Keys {
			if c.JSON {
				all = append(all, terminal.Text(key))
			} else {
				lines.WriteString(terminal.Safe(string(key)) + "\n")
			}
		}
		if _, err := fmt.Fprint(c.Out, lines.String()); err != nil {
			return count, err
		}
	}
	if count == 0 {
		c.noteIfPattern(prefix)
	}
	if c.JSON {
		err = terminal.PrintJSON(c.Out, map[string][]terminal.Text{"keys": all})
	}
	return count, err
}

// DeletePrefix deletes the keys with a prefix, and shows its progress in Notes.
func (c Console) DeletePrefix(ctx context.Context, prefix []byte) error {
	conn, err := c.Server.connect(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	var deleted int64
	var shown time.Time
	for request := (&cachev1.DeletePrefixRequest{Prefix: prefix}); ; {
		var page cachev1.DeletePrefixResponse
		err := conn.callPage(ctx, cachev1.CacheService_DeletePrefix_FullMethodName, true, request, &page)
		if err != nil && deleted > 0 {
			return fmt.Errorf("%w (%s deleted before that; run the command again for the rest)", err, keyCount(deleted))
		} else if err != nil {
			return err
		}
		deleted, request.Cursor = deleted+page.Deleted, page.Cursor
		if len(page.Cursor) == 0 {
			break
		}
		if time.Since(shown) >= time.Second {
			shown = time.Now()
			fmt.Fprintf(c.Notes, "deleted %s so far\n", keyCount(deleted))
		}
	}
	if deleted == 0 {
		c.noteIfPattern(prefix)
	}
	if c.JSON {
		return terminal.PrintJSON(c.Out, map[string]int64{"deleted": deleted})
	}
	return printLine(c.Out, "deleted "+keyCount(deleted))
}

func (c Console) noteIfPattern(prefix []byte) {
	if bytes.ContainsAny(prefix, "*?") {
		fmt.Fprintln(c.Notes, `(no key has this prefix; "*" and "?" are ordinary characters in it)`)
	}
}

func keyCount(n int64) string {
	if n == 1 {
		return "1 key"
	}
	return fmt.Sprintf("%d keys", n)
}

var overloadRetries = backoff.Policy{First: 50 * time.Millisecond, Max: time.Second}

// callPage waits for up to a minute while the server answers OVERLOADED, which
// means that nothing ran. A caller with a rate limit gets that after a full page.
func (c *connection) callPage(ctx context.Context, method string, writes bool, request, response proto.Message) error {
	for attempt, start := 1, time.Now(); ; attempt++ {
		err := c.call(ctx, method, writes, request, response)
		if reasonOf(err) != "OVERLOADED" || time.Since(start) > time.Minute {
			return err
		}
		select {
		case <-time.After(overloadRetries.Delay(attempt)):
		case <-ctx.Done():
			return terminal.ErrInterrupted
		}
	}
}
