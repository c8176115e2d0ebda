package main

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// A size is a number of bytes, given as 64MiB, 64Mi, 64MB or 67108864.
type size int64

func (s *size) UnmarshalText(text []byte) error {
	n, err := humanize.ParseBytes(strings.TrimSpace(string(text)))
	if err != nil || n > math.MaxInt64/4 {
		return errors.New("expected a size such as 64MiB, and got " + strconv.Quote(string(text)))
	}
	*s = size(n)
	return nil
}

// A bound is a flag's name and whether its value is within range.
type bound struct {
	flag, must string
	ok         bool
}

func positive[T size | int | time.Duration](flag string, value T) bound {
	return bound{flag, "be positive", value > 0}
}

func notNegative(flag string, value time.Duration) bound {
	return bound{flag, "not be negative", value >= 0}
}

func checkBounds(bounds ...bound) error {
	for _, b := range bounds {
		if !b.ok {
			return errors.New(b.flag + " must " + b.must)
		}
	}
	return nil
}
