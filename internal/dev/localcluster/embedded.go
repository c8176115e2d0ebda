package localcluster

import (
	"errors"
	"fmt"
	"time"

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
	if err := correctCommands(store); err != nil {
		store.Close()
		return nil, fmt.Errorf("list the commands of the embedded store: %w", err)
	}
	return &Embedded{store}, nil
}

// Seeds returns the store's address.
func (e *Embedded) Seeds() []string { return []string{e.store.Addr()} }

// Close stops the store. It fails if a script is still running.
func (e *Embedded) Close() error {
	closed := make(chan struct{})
	go func() {
		e.store.Close()
		close(closed)
	}()
	select {
	case <-closed:
		return nil
	case <-time.After(3 * time.Second):
		return errors.New("the embedded store is still running a script")
	}
}
