package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

const defaultPort = 6379

// Seeds are the addresses from which a cluster is discovered.
type Seeds struct {
	Addrs []topology.Addr
	TLS   bool // they were given as rediss://
}

// ParseSeeds reads a list of HOST, HOST:PORT or redis:// and rediss:// URLs.
func ParseSeeds(text string) (Seeds, error) {
	// Checked first, so that no later error can quote a part of a password.
	if strings.Contains(text, "@") || strings.Contains(strings.ToLower(text), "password=") {
		return Seeds{}, errors.New("a seed holds credentials: give them with --cluster-user and --cluster-password-file, or SLOTGATE_CLUSTER_PASSWORD")
	}
	var seeds Seeds
	schemes := map[string]bool{}
	for _, seed := range splitList(text) {
		addr, scheme, err := parseSeed(seed)
		if err != nil {
			return Seeds{}, fmt.Errorf("seed %q: %w", seed, err)
		}
		seeds.Addrs = append(seeds.Addrs, addr)
		schemes[scheme] = true
	}
	seeds.TLS = schemes["rediss"]
	switch {
	case len(seeds.Addrs) == 0:
		return Seeds{}, errors.New("no seed is given: name at least one node, as HOST:PORT")
	case seeds.TLS && schemes["redis"]:
		return Seeds{}, errors.New("the seeds mix redis:// and rediss://: a cluster is reached either with TLS or without")
	}
	return seeds, nil
}

func parseSeed(seed string) (addr topology.Addr, scheme string, err error) {
	if prefix, rest, ok := strings.Cut(seed, "://"); ok {
		seed = rest
		switch strings.ToLower(prefix) {
		case "redis", "valkey":
			scheme = "redis"
		case "rediss", "valkeys":
			scheme = "rediss"
		default:
			return addr, "", errors.New("its scheme is neither redis:// nor rediss://")
		}
	}
	if strings.Contains(seed, "?") {
		return addr, "", errors.New("options after ? are not supported: use flags")
	}
	seed, database, _ := strings.Cut(seed, "/")
	if database = strings.TrimSuffix(database, "/"); database != "" && database != "0" {
		return addr, "", fmt.Errorf("database %q cannot be used: a cluster has only database 0", database)
	}
	if _, err := topology.ParsePort(seed); err == nil {
		return addr, "", fmt.Errorf("it is only a port: give its host too, as in 127.0.0.1:%s", seed)
	}
	addr, err = parseAddr(seed)
	addr.Port = cmp.Or(addr.Port, defaultPort)
	return addr, scheme, err
}
