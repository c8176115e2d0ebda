package localcluster

import (
	"fmt"

	"github.com/alicebob/miniredis/v2"
)

// Embedded is a one-node store inside this process, for a machine that has no
// server to run. It presents itself as a cluster of one shard.
type Embedded struct{ store *miniredis.Miniredis }

// StartEmbedded starts a store on a free loopback port.
func StartEmbedded() (*Embedded, error) {
	store := miniredis.NewMiniRedis()
	store.ClockTTL(true)
	if err := store.Start(); err != nil {
		return nil, fmt.Errorf("start the embedded store: %w", err)
	}
	return &Embedded{store}, nil
}

// Seeds returns the store's address.
func (e *Embedded) Seeds() []string { return []string{e.store.Addr()} }

// Close stops the store. It returns an error only to match Cluster.Close.
func (e *Embedded) Close() error {
	e.store.Close()
	return nil
}
