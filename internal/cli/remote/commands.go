package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"time"
	"unicode/utf8"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/configfile"
	"github.com/slotgate/slotgate/internal/terminal"
)

// A Console runs commands against one server.
type Console struct {
	Server Server
	JSON   bool
	In     *os.File
	Out    io.Writer // results
	Notes  io.Writer // remarks, kept apart so that a pipe gets only values
}

// Get prints the value of a key. A miss is not an error.
func (c Console) Get(ctx context.Context, request *cachev1.GetRequest) error {
	var response cachev1.GetResponse
	if err := c.Server.call(ctx, cachev1.CacheService_Get_FullMethodName, false, request, &response); err != nil {
		return err
	}
	if c.JSON {
		item := newJSONItem(request.Key, response.Found, response.Value)
		if response.Ttl != nil {
			item.TTL = new(milliseconds(response.Ttl))
		}
		return terminal.PrintJSON(c.Out, item)
	}
	if !response.Found {
		return printLine(c.Notes, notFound)
	}
	if err := c.printValue(response.Value); err != nil || !request.WithTtl {
		return err
	}
	if response.Ttl == nil {
		return printLine(c.Notes, "(does not expire)")
	}
	return printLine(c.Notes, fmt.Sprintf("(expires in %s)", response.Ttl.AsDuration().Round(time.Millisecond)))
}

// MGet prints one line for each key.
func (c Console) MGet(ctx context.Context, request *cachev1.MGetRequest) error {
	var response cachev1.MGetResponse
	if err := c.Server.call(ctx, cachev1.CacheService_MGet_FullMethodName, false, request, &response); err != nil {
		return err
	}
	if len(response.Items) != len(request.Keys) {
		return fmt.Errorf("the reply has %d items for %d keys", len(response.Items), len(request.Keys))
	}
	if !c.JSON {
		return c.printItems(request.Keys, response.Items)
	}
	items := make([]jsonItem, len(request.Keys))
	for i, item := range response.Items {
		items[i] = newJSONItem(request.Keys[i], item.Found, item.Value)
	}
	return terminal.PrintJSON(c.Out, items)
}

// Set writes a key. It fails if the request's condition did not hold, so that a
// shell script can take a lock with it.
func (c Console) Set(ctx context.Context, request *cachev1.SetRequest) error {
	var response cachev1.SetResponse
	if err := c.Server.call(ctx, cachev1.CacheService_Set_FullMethodName, true, request, &response); err != nil {
		return err
	}
	if c.JSON {
		if err := terminal.PrintJSON(c.Out, map[string]bool{"applied": response.Applied}); err != nil || response.Applied {
			return err
		}
	}
	problem := "the key does not hold the value of --if-equals"
	switch {
	case response.Applied:
		return printLine(c.Out, "OK")
	case request.GetIfAbsent():
		problem = "the key exists"
	case request.GetIfPresent():
		problem = "the key does not exist"
	}
	return terminal.ReportedError{Err: errors.New("not set: " + problem)}
}

// MSet writes several keys.
func (c Console) MSet(ctx context.Context, request *cachev1.MSetRequest) error {
	if err := c.Server.call(ctx, cachev1.CacheService_MSet_FullMethodName, true, request, new(cachev1.MSetResponse)); err != nil {
		return err
	}
	if c.JSON {
		return terminal.PrintJSON(c.Out, map[string]bool{"applied": true})
	}
	return printLine(c.Out, "OK")
}

// Increment adds to a counter and prints its new value.
func (c Console) Increment(ctx context.Context, request *cachev1.IncrementRequest) error {
	var response cachev1.IncrementResponse
	if err := c.Server.call(ctx, cachev1.CacheService_Increment_FullMethodName, true, request, &response); err != nil {
		return err
	}
	if c.JSON {
		return terminal.PrintJSON(c.Out, map[string]int64{"value": response.Value})
	}
	return printLine(c.Out, strconv.FormatInt(response.Value, 10))
}

// Delete removes keys and prints how many existed.
func (c Console) Delete(ctx context.Context, request *cachev1.DeleteRequest) error {
	var response cachev1.DeleteResponse
	if err := c.Server.call(ctx, cachev1.CacheService_Delete_FullMethodName, true, request, &response); err != nil {
		return err
	}
	if c.JSON {
		return terminal.PrintJSON(c.Out, map[string]int32{"deleted": response.Deleted})
	}
	return printLine(c.Out, fmt.Sprintf("deleted %d of %d", response.Deleted, len(request.Keys)))
}

// Eval runs a script and prints its result.
func (c Console) Eval(ctx context.Context, request *cachev1.EvalRequest) error {
	if !utf8.ValidString(request.Script) {
		return misuseError{errors.New("the script is not UTF-8; pass binary data with --arg")}
	}
	var response cachev1.EvalResponse
	if err := c.Server.call(ctx, cachev1.CacheService_Eval_FullMethodName, !request.ReadOnly, request, &response); err != nil {
		return err
	}
	if c.JSON {
		return terminal.PrintJSON(c.Out, map[string]any{"result": jsonValue(response.Result)})
	}
	return c.printResult(response.Result)
}

// ReadInput returns all of standard input, unchanged.
func (c Console) ReadInput(ctx context.Context) ([]byte, error) {
	return terminal.ReadAll(ctx, c.In, c.Notes)
}

// ReadScript returns the text of a file, or of standard input if path is "-".
func (c Console) ReadScript(ctx context.Context, path string) ([]byte, error) {
	if path != "-" {
		return configfile.Read(path)
	}
	input, err := c.ReadInput(ctx)
	if err != nil {
		return nil, err
	}
	return configfile.Decode(input)
}
