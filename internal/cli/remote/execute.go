package remote

import (
	"context"
	"fmt"
	"strings"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/terminal"
)

// Execute runs commands and prints a result for each. It fails if any of them did.
func (c Console) Execute(ctx context.Context, request *cachev1.ExecuteRequest) error {
	results, err := c.execute(ctx, true, request)
	if err != nil {
		return err
	}
	if len(results) == 1 && !c.JSON {
		if results[0].Error != nil {
			return resultError(results[0].Error)
		}
		return c.printResult(results[0].Value)
	}
	var failures []error
	for _, result := range results {
		if result.Error != nil {
			failures = append(failures, resultError(result.Error))
		}
	}
	if err := c.printResults(results); err != nil || len(failures) == 0 {
		return err
	}
	return terminal.ReportedError{Err: fmt.Errorf("%d of %d commands failed, the first with %w", len(failures), len(results), failures[0])}
}

func (c Console) execute(ctx context.Context, writes bool, request *cachev1.ExecuteRequest) ([]*cachev1.Result, error) {
	var response cachev1.ExecuteResponse
	if err := c.Server.call(ctx, cachev1.CacheService_Execute_FullMethodName, writes, request, &response); err != nil {
		return nil, err
	}
	if len(response.Results) != len(request.Commands) {
		return nil, fmt.Errorf("the reply has %d results for %d commands", len(response.Results), len(request.Commands))
	}
	return response.Results, nil
}

func resultError(e *cachev1.Error) error {
	return &callError{strings.TrimPrefix(e.Reason.String(), "REASON_"), terminal.Safe(e.Message)}
}

func (c Console) printResults(results []*cachev1.Result) error {
	if c.JSON {
		list := make([]any, len(results))
		for i, result := range results {
			list[i] = map[string]any{"value": jsonValue(result.Value)}
			if result.Error != nil {
				list[i] = NewJSONFailure(resultError(result.Error))
			}
		}
		return terminal.PrintJSON(c.Out, map[string][]any{"results": list})
	}
	values := make([]*cachev1.Value, len(results))
	for i, result := range results {
		values[i] = result.Value
		if result.Error != nil {
			values[i] = &cachev1.Value{Kind: &cachev1.Value_Error{Error: resultError(result.Error).Error()}}
		}
	}
	return printLine(c.Out, describeList(values, 1, ""))
}
