package main

import (
	"errors"
	"net"
	"time"

	"github.com/slotgate/slotgate/internal/server"
)

// A bound is a rule for a flag's value, and whether the value keeps it.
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

// address refuses an empty port, for which the system would pick a random one.
func address(flag, value string) bound {
	_, port, err := net.SplitHostPort(value)
	if err == nil {
		_, err = net.LookupPort("tcp", port)
	}
	return bound{flag, "be HOST:PORT, or :PORT for every interface", err == nil && port != ""}
}

func addressOrSocket(flag, value string) bound {
	_, isSocket := server.SocketPath(value)
	return bound{flag, "be HOST:PORT, :PORT for every interface, or unix:///PATH", isSocket || address(flag, value).ok}
}

// checkBounds returns an error for the first rule that is broken.
func checkBounds(bounds ...bound) error {
	for _, b := range bounds {
		if !b.ok {
			return errors.New(b.flag + " must " + b.must)
		}
	}
	return nil
}
