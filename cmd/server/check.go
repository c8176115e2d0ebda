package main

import (
	"context"
	"fmt"
	"time"
)

type checkCmd serveCmd

// Run loads all that serve would, and fails wherever that would. It also fails on a
// certificate that has expired, with which serve would start but accept no caller.
func (c *checkCmd) Run(ctx context.Context) error {
	seeds, err := c.seeds()
	if err != nil {
		return err
	}
	config, err := c.load(ctx, commandLog(), seeds)
	if err != nil {
		return err
	}
	if err := config.CheckAddresses(); err != nil {
		return err
	}
	for _, state := range config.Files.States() {
		if !state.Expires.IsZero() && state.Expires.Before(time.Now()) {
			return fmt.Errorf("%s: the certificate expired at %s", state.Files, state.Expires.Format(time.RFC3339))
		}
	}
	_, err = fmt.Println("ok")
	return err
}
