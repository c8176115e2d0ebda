package chaos

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

func commands(lines ...string) (list []*cachev1.Command) {
	for _, line := range lines {
		list = append(list, &cachev1.Command{Words: bytes.Fields([]byte(line))})
	}
	return list
}

// executeGets takes the kind Get or EventualGet.
func (c *caller) executeGets(kind Kind, keys []string) {
	request := &cachev1.ExecuteRequest{Consistency: consistency(kind)}
	var calls []*Call
	for _, key := range keys {
		request.Commands, calls = append(request.Commands, commands("GET "+key)...), append(calls, &Call{Kind: kind, Key: key})
	}
	c.execute(request, calls...)
}

func (c *caller) executeSetAndIncrement(tag string) {
	set := &Call{Kind: Set, Key: c.register(tag), Value: c.newValue()}
	increment := &Call{Kind: Increment, Key: c.counter(tag)}
	c.execute(&cachev1.ExecuteRequest{Commands: commands("SET "+set.Key+" "+set.Value, "INCR "+increment.Key), Atomic: true}, set, increment)
}

// executeIncrements increments a counter three times in one pipeline. The
// results show the order in which the commands ran.
func (c *caller) executeIncrements(key string) {
	calls := []*Call{{Kind: Increment, Key: key}, {Kind: Increment, Key: key}, {Kind: Increment, Key: key}}
	c.execute(&cachev1.ExecuteRequest{Commands: commands(slices.Repeat([]string{"INCR " + key}, len(calls))...)}, calls...)
	// Only a crash can take a counter back between two commands.
	if !c.losesReplies && !c.losesWrites && !slices.IsSortedFunc(calls, func(a, b *Call) int { return cmp.Compare(a.Count, b.Count) }) {
		c.errorf("commands on key %s overtook each other: %v", key, calls)
	}
}

// execute runs a command for each of calls, and fills in what they read.
func (c *caller) execute(request *cachev1.ExecuteRequest, calls ...*Call) {
	c.record(func(ctx context.Context, server cachev1.CacheServiceClient) error {
		response, err := server.Execute(ctx, request)
		if err == nil && len(response.Results) != len(calls) {
			return fmt.Errorf("%d results for %d commands", len(response.Results), len(calls))
		}
		if err = cmp.Or(err, commonError(response.GetResults(), calls[0].Kind.Writes())); err != nil {
			return err
		}
		for i, result := range response.Results {
			if calls[i].Count = result.Value.GetInteger(); !calls[i].Kind.Writes() {
				calls[i].Value = string(result.Value.GetData())
			}
		}
		return nil
	}, calls...)
}

// commonError returns one error for all results, because the history gives all
// calls of an RPC the same outcome. If some writes ran, that is OUTCOME_UNKNOWN.
func commonError(results []*cachev1.Result, writes bool) error {
	first := slices.IndexFunc(results, func(r *cachev1.Result) bool { return r.Error != nil })
	if first < 0 {
		return nil
	}
	failure := results[first].Error
	code, reason := codes.Code(failure.Code), failure.Reason.String()[len("REASON_"):]
	if writes && code == codes.Unavailable && slices.ContainsFunc(results, func(r *cachev1.Result) bool { return r.Error.GetCode() != failure.Code }) {
		code, reason = codes.Unknown, "OUTCOME_UNKNOWN"
	}
	detailed, _ := status.New(code, failure.Message).WithDetails(&errdetails.ErrorInfo{Domain: "slotgate", Reason: reason})
	return detailed.Err()
}
