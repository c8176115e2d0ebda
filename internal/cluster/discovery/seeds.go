package discovery

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"regexp"
	"strconv"
	"strings"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

const (
	defaultPort         = 6379
	defaultSentinelPort = 26379
)

// Seeds are the addresses from which a cluster is discovered.
type Seeds struct {
	Addrs []topology.Addr
	TLS   bool // they were given as rediss://
	// Database is the number after the slash of a URL.
	Database int
	// SentinelPrimary is set if the seeds are sentinels; see Sentinel.Primary.
	SentinelPrimary string
}

// ParseSeeds reads a list of HOST, HOST:PORT, redis:// and rediss:// URLs, and
// addresses as CLUSTER NODES prints them.
func ParseSeeds(text string) (Seeds, error) { return parseSeeds(text, defaultPort) }

// ParseSentinelSeeds is ParseSeeds for the sentinels that monitor primary.
func ParseSentinelSeeds(text, primary string) (Seeds, error) {
	seeds, err := parseSeeds(text, defaultSentinelPort)
	seeds.SentinelPrimary = primary
	return seeds, err
}

var credentialOption = regexp.MustCompile(`(?i)(pass|pwd|auth|token|secret)\w*=`)

func parseSeeds(text string, port int) (Seeds, error) {
	text = withoutBusPorts(text)
	// This check comes first, so that no later error can quote part of a password.
	if strings.Contains(text, "@") || credentialOption.MatchString(text) {
		return Seeds{}, errors.New("a seed holds credentials: give them with --cluster-user and --cluster-password-file, or SLOTGATE_CLUSTER_PASSWORD")
	}
	var seeds Seeds
	schemes := map[string]bool{}
	databases := map[int]bool{}
	for i, seed := range splitList(text) {
		addr, scheme, path, err := parseSeed(seed)
		if err == nil && path != "" {
			seeds.Database, err = parseDatabase(path)
			databases[seeds.Database] = true
		}
		if err != nil {
			return Seeds{}, fmt.Errorf("seed %s: %w", quoted(seed, i), err)
		}
		addr.Port = cmp.Or(addr.Port, port)
		seeds.Addrs = append(seeds.Addrs, addr)
		schemes[scheme] = true
	}
	seeds.TLS = schemes["rediss"]
	switch {
	case len(seeds.Addrs) == 0:
		return Seeds{}, errors.New("no seed is given: name at least one node, as HOST:PORT")
	case seeds.TLS && schemes["redis"]:
		return Seeds{}, errors.New("the seeds mix redis:// and rediss://: a cluster is reached either with TLS or without")
	case len(databases) > 1:
		return Seeds{}, errors.New("the seeds name different databases: a server uses one")
	}
	return seeds, nil
}

// listedNode matches an address in CLUSTER NODES or nodes.conf:
// HOST:PORT@BUS[,HOSTNAME[,FIELD=VALUE...]]. An IPv6 host has no brackets there.
var listedNode = regexp.MustCompile(`([\w.:%\[\]-]+):(\d+)@\d{1,5}(?:,([\w.-]*)(?:,[\w-]+=[\w.:-]*)*)?([\s,;"']|$)`)

// withoutBusPorts rewrites each address from CLUSTER NODES as HOST:PORT. The
// node's hostname becomes a second seed, with the same port.
func withoutBusPorts(text string) string {
	return listedNode.ReplaceAllStringFunc(text, func(listed string) string {
		match := listedNode.FindStringSubmatch(listed)
		host, port, hostname := strings.Trim(match[1], "[]"), match[2], match[3]
		seeds := net.JoinHostPort(host, port) + ","
		if hostname != "" {
			seeds += net.JoinHostPort(hostname, port) + ","
		}
		return seeds
	})
}

func parseSeed(seed string) (addr topology.Addr, scheme, path string, err error) {
	if prefix, rest, ok := strings.Cut(seed, "://"); ok {
		seed = rest
		switch strings.ToLower(prefix) {
		case "redis", "valkey":
			scheme = "redis"
		case "rediss", "valkeys":
			scheme = "rediss"
		default:
			return addr, "", "", errors.New("its scheme is neither redis:// nor rediss://")
		}
	}
	if strings.Contains(seed, "?") {
		return addr, "", "", errors.New("options after ? are not supported: use flags, and give a database as in redis://HOST:PORT/1")
	}
	seed, path, _ = strings.Cut(seed, "/")
	if _, err := topology.ParsePort(seed); err == nil {
		return addr, "", "", fmt.Errorf("it is only a port: give its host too, as in 127.0.0.1:%s", seed)
	}
	addr, err = parseAddr(seed)
	return addr, scheme, strings.TrimSuffix(path, "/"), err
}

func parseDatabase(path string) (int, error) {
	number, err := strconv.ParseUint(path, 10, 31)
	if err != nil {
		return 0, errors.New("what follows its slash is not the number of a database")
	}
	return int(number), nil
}
