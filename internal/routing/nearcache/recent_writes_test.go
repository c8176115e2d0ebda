package nearcache

import (
	"fmt"
	"testing"
	"time"
)

func TestAWriteIsRememberedForItsLifetime(t *testing.T) {
	const lifetime = 21 * time.Second
	for _, at := range []time.Duration{0, time.Second, 7*time.Second - 1, 7 * time.Second, time.Hour} {
		r := newRecentWrites(lifetime)
		r.add(key, at)
		for after := time.Duration(0); after <= lifetime; after += time.Second {
			r.add([]byte("other"), at+after)
			if !r.has(key, at+after) {
				t.Errorf("written at %v: forgotten after %v", at, after)
			}
		}
		if r.has(key, at+lifetime*4/3+time.Second) {
			t.Errorf("written at %v: never forgotten", at)
		}
	}
}

func TestManyWritesDoNotMarkOtherKeys(t *testing.T) {
	r := newRecentWrites(time.Minute)
	for i := range 200_000 {
		r.add(fmt.Append(nil, "written:", i), 0)
	}
	mistaken := 0
	for i := range 10_000 {
		if r.has(fmt.Append(nil, "other:", i), 0) {
			mistaken++
		}
	}
	if mistaken > 20 {
		t.Errorf("%d of 10,000 keys that were not written count as written", mistaken)
	}
}
