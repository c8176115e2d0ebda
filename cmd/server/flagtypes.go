package main

import (
	"errors"
	"math"
	"net"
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

func address(flag, value string) bound {
	_, _, err := net.SplitHostPort(value)
	return bound{flag, "be HOST:PORT, or :PORT for every interface", err == nil}
}

// A lifetime is a duration that may also be given in days, as 7d.
type lifetime time.Duration

func (l *lifetime) UnmarshalText(text []byte) error {
	d, err := time.ParseDuration(string(text))
	if number, ok := strings.CutSuffix(string(text), "d"); ok {
		var days int64
		days, err = strconv.ParseInt(number, 10, 17) // Few enough not to overflow.
		d = time.Duration(days) * 24 * time.Hour
	}
	if err != nil {
		return errors.New("expected a duration such as 90s, 12h or 7d, and got " + strconv.Quote(string(text)))
	}
	*l = lifetime(d)
	return nil
}

func checkBounds(bounds ...bound) error {
	for _, b := range bounds {
		if !b.ok {
			return errors.New(b.flag + " must " + b.must)
		}
	}
	return nil
}
