package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/configfile"
)

// sentinelLoginFlags say how to log in to sentinels, which have their own users.
type sentinelLoginFlags struct {
	SentinelUser         string `group:"Sentinel" placeholder:"NAME" help:"The sentinels' ACL user."`
	SentinelPasswordFile string `group:"Sentinel" placeholder:"FILE" help:"A file that holds the sentinels' password. Or put the password in SLOTGATE_SENTINEL_PASSWORD."`
}

// sentinel returns nil if no primary is named. It follows the password file until ctx ends.
func (f *sentinelLoginFlags) sentinel(ctx context.Context, watcher *configfile.Watcher, primary string) (*cluster.Sentinel, error) {
	if primary == "" {
		if *f != (sentinelLoginFlags{}) {
			return nil, misuse{errors.New("--sentinel-user and --sentinel-password-file need --sentinel-primary")}
		}
		return nil, nil
	}
	password, err := passwordSource(ctx, watcher, "--sentinel-password-file", f.SentinelPasswordFile, "SLOTGATE_SENTINEL_PASSWORD")
	return &cluster.Sentinel{Primary: primary, User: f.SentinelUser, Password: password}, err
}

// passwordSource returns the current password, from a flag's file or from a variable.
func passwordSource(ctx context.Context, watcher *configfile.Watcher, flag, file, variable string) (func() string, error) {
	password := os.Getenv(variable)
	switch {
	case file == "":
		return func() string { return password }, nil
	case password != "":
		return nil, misuse{fmt.Errorf("give either %s or %s, not both", flag, variable)}
	}
	secret, err := configfile.Secret(ctx, watcher, file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	return secret.Get, nil
}
