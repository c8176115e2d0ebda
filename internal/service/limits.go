package service

import (
	"time"

	"github.com/slotgate/slotgate/internal/service/admission"
)

// Limits bound what callers may ask. Sizes are in bytes.
type Limits struct {
	KeySize, ValueSize, ScriptSize int
	BatchKeys                      int
	RequestSize, ResponseSize      int
	InflightCalls, InflightBytes   int64
	// DefaultTimeout applies if the caller sets none.
	DefaultTimeout time.Duration
	// StreamAge, if not zero, is when a Multiplex stream is drained.
	StreamAge time.Duration
	// StallTimeout, if not zero, replaces admission's default.
	StallTimeout time.Duration
}

func (l *Limits) requestLimit() admission.SizeLimit {
	return admission.SizeLimit{Bytes: l.RequestSize, Source: "--max-request-size"}
}

// conflicts returns the flags that allow a call which needs more than callBytes.
func (l *Limits) conflicts(callBytes int64) (flags []string) {
	for _, limit := range []struct {
		flag   string
		needed int64
	}{
		{"--max-value-size", int64(l.ValueSize)},
		{"--max-request-size", int64(l.RequestSize)},
		{"--max-response-size", int64(l.ResponseSize)},
		{"--max-batch-keys", int64(l.BatchKeys) * (commandBytes + elementBytes)},
	} {
		if limit.needed > callBytes {
			flags = append(flags, limit.flag)
		}
	}
	return flags
}
