package main

import (
	"time"

	"github.com/dustin/go-humanize"

	"github.com/slotgate/slotgate/internal/configfile"
)

// A size is a number of bytes, given as 64MiB, 64Mi, 64MB or 67108864.
type size int64

func (s size) String() string { return humanize.Comma(int64(s)) + " bytes" }

func parseSize(text string) (size, error) {
	n, err := configfile.ParseSize(text)
	return size(n), err
}

// A lifetime is a key's time to live.
type lifetime time.Duration
