package dataset

import (
	"bytes"
	"testing"
)

func TestCheckAcceptsOnlyTheKeysOwnValue(t *testing.T) {
	small := Small()
	const i = 4711
	damaged := bytes.Clone(small.Value(i))
	damaged[len(damaged)-1]++
	for name, tc := range map[string]struct {
		value     []byte
		found, ok bool
	}{
		"its own value":        {bytes.Clone(small.Value(i)), true, true},
		"a miss":               {small.Value(i), false, false},
		"the next key's value": {small.Value(i + 1), true, false},
		"a value cut short":    {small.Value(i)[:99], true, false},
		"a wrong last byte":    {damaged, true, false},
		"another set's value":  {OneSlot().Value(0), true, false},
	} {
		if err := small.Check(i, tc.value, tc.found); (err == nil) != tc.ok {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestKeysAndValuesAreDistinct(t *testing.T) {
	small := Small()
	values := map[string]bool{}
	for i := range small.Len {
		if got := small.Index(small.Key(i)); got != i {
			t.Fatalf("key %s has index %d, want %d", small.Name(i), got, i)
		}
		values[string(small.Value(i))] = true
	}
	if len(values) != small.Len {
		t.Errorf("%d keys have %d values", small.Len, len(values))
	}
}
