package service

import (
	"fmt"

	"google.golang.org/protobuf/types/known/durationpb"
)

// A build step that stores anything calls these methods, which apply its caller's limits.

// store checks the size of a value, and counts it with its key against the caller's rate.
func (r *request) store(f field, key, value []byte) error {
	r.stored += len(key) + len(value)
	if err := r.limits().checkValue(f, value); err != nil || r.caller == nil {
		return err
	}
	if err := r.caller.CheckValueSize(len(value)); err != nil {
		return fmt.Errorf("%s: %w", f, err)
	}
	return nil
}

// timeToLive checks a TTL, which may be absent. It returns the milliseconds that the key gets, or 0 for no expiry.
func (r *request) timeToLive(f field, ttl *durationpb.Duration) (ms int64, err error) {
	if ttl != nil {
		if ms, err = milliseconds(f, ttl); err != nil {
			return 0, err
		}
	}
	if most := r.maxTTL(); most != 0 && (ms == 0 || ms > most) {
		r.shortened++
		return most, nil
	}
	return ms, nil
}

// maxTTL returns the caller's max-ttl in milliseconds, or 0.
func (r *request) maxTTL() int64 {
	if r.caller == nil {
		return 0
	}
	return r.caller.MaxTTL().Milliseconds()
}

// expiryWord returns the result of timeToLive as the built-in scripts take it. It calls r.number.
func (r *request) expiryWord(ms int64) []byte {
	if ms == 0 {
		return wordNever
	}
	return r.number(ms)
}
