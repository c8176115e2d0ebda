package discovery

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// parseAddr reads an address as a person types it. The port is 0 if there is none.
func parseAddr(text string) (topology.Addr, error) {
	if ip, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil {
		return topology.Addr{Host: ip.String()}, nil
	}
	addr := topology.Addr{Host: text}
	if strings.Contains(text, ":") {
		host, port, err := net.SplitHostPort(text)
		if err != nil {
			return topology.Addr{}, errors.New("it is not HOST:PORT; an IPv6 address goes in brackets, as in [::1]:6379")
		}
		addr.Host = host
		if addr.Port, err = topology.ParsePort(port); err != nil {
			return topology.Addr{}, err
		}
	}
	if addr.Host == "" || strings.ContainsFunc(addr.Host, notInHost) {
		return topology.Addr{}, errors.New("its host is not a name or an IP address")
	}
	return addr, nil
}

func notInHost(r rune) bool {
	return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune(".-_:%", r)
}

// splitList splits a list as people type it: by commas, spaces or line ends,
// with the quotes or byte-order mark that a file or a template left in it.
func splitList(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || strings.ContainsRune(",;\"'\ufeff", r)
	})
}

// onlyAddress matches an entry that has no place for a password.
var onlyAddress = regexp.MustCompile(`^(\w+://)?[\w.-]*(:\d{0,6})?(/\d*)?$`)

// quoted names the entry of a list at an index in an error: by its text, or by its position
// if the text might hold a secret.
func quoted(entry string, index int) string {
	if onlyAddress.MatchString(entry) {
		return strconv.Quote(entry)
	}
	return strconv.Itoa(index + 1)
}

// ParseRemap reads a list of FROM=TO pairs. Either side may leave out its port.
func ParseRemap(text string) (cluster.Remap, error) {
	remap := cluster.Remap{}
	for i, pair := range splitList(text) {
		fromText, toText, ok := strings.Cut(pair, "=")
		if !ok {
			return nil, fmt.Errorf("entry %s is not FROM=TO", quoted(pair, i))
		}
		from, fromErr := parseAddr(fromText)
		to, toErr := parseAddr(toText)
		if err := cmp.Or(fromErr, toErr); err != nil {
			return nil, fmt.Errorf("entry %s has a bad address: %w", quoted(pair, i), err)
		}
		remap[from] = to
	}
	return remap, nil
}
