package topology

import (
	"cmp"
	"errors"
	"net"
	"strconv"
	"strings"
)

// An Addr is a node's host and port. An IPv6 host has no brackets.
type Addr struct {
	Host string
	Port int
}

func (a Addr) String() string { return net.JoinHostPort(a.Host, strconv.Itoa(a.Port)) }

// Compare orders addresses by host, then by port.
func (a Addr) Compare(b Addr) int {
	return cmp.Or(strings.Compare(a.Host, b.Host), cmp.Compare(a.Port, b.Port))
}

// UnknownHost is what a node announces when it has no name to give.
const UnknownHost = "?"

// ParsePort reads a TCP port.
func ParsePort(text string) (int, error) {
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil || port == 0 {
		return 0, errors.New("its port is not a number from 1 to 65535")
	}
	return int(port), nil
}
