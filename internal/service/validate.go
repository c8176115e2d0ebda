package service

import (
	"fmt"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// A field names a part of a request. It is formatted only for an error.
type field struct {
	list  string // set for an element of a list
	index int
	name  string
}

func (f field) String() string {
	switch {
	case f.list == "":
		return f.name
	case f.name == "":
		return fmt.Sprintf("%s[%d]", f.list, f.index)
	}
	return fmt.Sprintf("%s[%d].%s", f.list, f.index, f.name)
}

func badRequest(f field, problem string) error {
	return newStatusError(cachev1.Reason_REASON_BAD_REQUEST, f.String()+": "+problem)
}

func checkSize(f field, size, limit int, flag string) error {
	if size <= limit {
		return nil
	}
	return newStatusError(cachev1.Reason_REASON_TOO_LARGE, fmt.Sprintf("%s: %d bytes, and the limit is %d (%s)", f, size, limit, flag))
}

func (l *Limits) checkKey(f field, key []byte) error {
	return checkSize(f, len(key), l.KeySize, "--max-key-size")
}

func (l *Limits) checkValue(f field, value []byte) error {
	return checkSize(f, len(value), l.ValueSize, "--max-value-size")
}

func (l *Limits) checkKeys(keys [][]byte) error {
	for i, key := range keys {
		if len(key) > l.KeySize {
			return l.checkKey(field{list: "keys", index: i}, key)
		}
	}
	return nil
}

func (l *Limits) checkCount(list string, n int) error {
	if n <= l.BatchKeys {
		return nil
	}
	return newStatusError(cachev1.Reason_REASON_TOO_LARGE, fmt.Sprintf("%s: %d of them, and the limit is %d (--max-batch-keys)", list, n, l.BatchKeys))
}

func checkPositive(f field, d *durationpb.Duration) error {
	switch {
	case d.GetSeconds() < 0 || d.GetNanos() < 0 || d.GetSeconds() == 0 && d.GetNanos() == 0:
		return badRequest(f, "must be positive")
	case !d.IsValid():
		return badRequest(f, "is out of range: the maximum is 10,000 years, with nanos under a second")
	}
	return nil
}

// milliseconds checks a time to live and rounds it up. It does not use
// time.Duration, which is limited to 292 years.
func milliseconds(f field, ttl *durationpb.Duration) (int64, error) {
	const perMillisecond = int64(time.Millisecond)
	return ttl.GetSeconds()*1000 + (int64(ttl.GetNanos())+perMillisecond-1)/perMillisecond, checkPositive(f, ttl)
}
