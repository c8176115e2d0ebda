// Package access identifies callers and checks their rights, prefixes and limits
// against the callers file. Package service decides what a request needs.
package access

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/slotgate/slotgate/internal/configfile"
	"github.com/slotgate/slotgate/internal/service/access/serviceaccount"
)

// Every refusal but a LimitError wraps one of these.
var (
	ErrUnauthenticated = errors.New("unauthenticated")
	ErrForbidden       = errors.New("forbidden")
)

// A Registry is the current content of a callers file.
type Registry struct {
	callers  *configfile.Value[*callerSet]
	accounts *serviceaccount.Verifier
}

// A callerSet is the callers of one version of the file.
type callerSet struct {
	byName     map[string]*Caller
	byToken    tokenIndex
	byIdentity map[identity]*Caller
	byAccount  map[string]*Caller // by NAMESPACE/NAME
}

// An identity is one of the names in a certificate.
type identity struct{ kind, name string }

const (
	uriSAN     = "uri"
	dnsSAN     = "dns"
	commonName = "cn"
)

func newIdentity(kind, name string) identity {
	if kind == dnsSAN {
		name = strings.ToLower(name)
	}
	return identity{kind, name}
}

// Open reads a callers file and follows its changes until ctx ends. accounts is nil if no
// API server of Kubernetes is known.
func Open(ctx context.Context, watcher *configfile.Watcher, path string, accounts *serviceaccount.Verifier) (*Registry, error) {
	// Buckets are kept across reloads, so that a reload resets no rate limit.
	bucketsOf := map[string]*buckets{}
	load := func() (*callerSet, error) {
		next, err := readCallersFile(path)
		if err != nil {
			return nil, err
		}
		for name, caller := range next.byName {
			if bucketsOf[name] == nil {
				bucketsOf[name] = new(buckets)
			}
			caller.buckets = bucketsOf[name]
		}
		next.warn(watcher.Log, accounts != nil)
		return next, nil
	}
	current, err := configfile.Watch(ctx, watcher, load, path)
	if err != nil {
		return nil, err
	}
	return &Registry{current, accounts}, nil
}

// warn logs what the file seems to promise and the server cannot do. Refusing the file would undo its revocations.
func (r *callerSet) warn(log *slog.Logger, verifiesAccounts bool) {
	if len(r.byAccount) > 0 && !verifiesAccounts {
		log.Warn("the callers file names service accounts, but outside Kubernetes their tokens are refused without --kubernetes-api")
	}
	for _, caller := range r.sorted() {
		if keys, through := caller.limitsThatCanBePassed(); len(keys) > 0 && through != 0 {
			log.Warn("a caller can pass its limits: the server checks the arguments of a command or script, and neither the TTLs nor the data that it makes of them",
				"caller", caller.Name, "limits", strings.Join(keys, ", "), "rights", through.String())
		}
	}
}

// FollowSigningKeys fetches the keys of service accounts' tokens, from when the file first names one until ctx ends.
func (r *Registry) FollowSigningKeys(ctx context.Context) {
	for r.accounts != nil && ctx.Err() == nil {
		changed := r.Changed()
		if len(r.callers.Get().byAccount) > 0 {
			r.accounts.Run(ctx)
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

// Callers returns the current callers, by name.
func (r *Registry) Callers() []*Caller { return r.callers.Get().sorted() }

func (r *callerSet) sorted() []*Caller {
	return slices.SortedFunc(maps.Values(r.byName), func(a, b *Caller) int { return strings.Compare(a.Name, b.Name) })
}

// NamesCertificates reports whether any caller is known by a certificate.
func (r *Registry) NamesCertificates() bool { return len(r.callers.Get().byIdentity) > 0 }

// Changed returns a channel that is closed at the next successful reload.
// To miss none, call it before CallerOf.
func (r *Registry) Changed() <-chan struct{} { return r.callers.Changed() }
