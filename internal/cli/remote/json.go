package remote

import (
	"math"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/terminal"
)

type jsonItem struct {
	Key   terminal.Text `json:"key"`
	Found bool          `json:"found"`
	Value any           `json:"value"`
	TTL   *int64        `json:"ttl_ms,omitempty"`
}

// A JSONFailure is what --json prints in place of a result.
type JSONFailure struct {
	Error jsonError `json:"error"`
}

type jsonError struct {
	Reason  string `json:"reason,omitempty"`
	Message string `json:"message"`
}

// NewJSONFailure describes err. Only the error of a call has a reason.
func NewJSONFailure(err error) JSONFailure {
	reason := reasonOf(err)
	return JSONFailure{jsonError{reason, strings.TrimPrefix(err.Error(), reason+": ")}}
}

func newJSONItem(key []byte, found bool, value []byte) jsonItem {
	item := jsonItem{Key: terminal.Text(key), Found: found}
	if found {
		item.Value = terminal.Text(value)
	}
	return item
}

// milliseconds avoids time.Duration, which ends at 292 years.
func milliseconds(d *durationpb.Duration) int64 {
	return d.GetSeconds()*1e3 + int64(d.GetNanos())/1e6
}

// jsonValue uses JSON's own types where they fit, and otherwise an object whose
// one member names the kind.
func jsonValue(value *cachev1.Value) any {
	switch kind := value.GetKind().(type) {
	case *cachev1.Value_Integer:
		return kind.Integer
	case *cachev1.Value_Number:
		if math.IsInf(kind.Number, 0) || math.IsNaN(kind.Number) {
			return map[string]string{"number": describe(value, "")}
		}
		return kind.Number
	case *cachev1.Value_Boolean:
		return kind.Boolean
	case *cachev1.Value_Data:
		return terminal.Text(kind.Data)
	case *cachev1.Value_Status:
		return map[string]string{"status": kind.Status}
	case *cachev1.Value_Error:
		return map[string]string{"error": kind.Error}
	case *cachev1.Value_List:
		return jsonList(kind.List)
	case *cachev1.Value_Pairs:
		return map[string][][]any{"pairs": slices.AppendSeq([][]any{}, slices.Chunk(jsonList(kind.Pairs), 2))}
	}
	return nil
}

func jsonList(list *cachev1.ValueList) []any {
	values := make([]any, len(list.GetValues()))
	for i, value := range list.GetValues() {
		values[i] = jsonValue(value)
	}
	return values
}
