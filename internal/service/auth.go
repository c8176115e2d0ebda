package service

import (
	"context"
	"crypto/x509"
	"fmt"
	"strings"

	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"

	"github.com/slotgate/slotgate/internal/service/access"
)

type callerKey struct{}

// authenticate is the AuthFunc of the auth interceptors.
func (s *Service) authenticate(ctx context.Context) (context.Context, error) {
	caller, err := s.identify(ctx)
	if err != nil {
		return nil, err
	}
	return context.WithValue(ctx, callerKey{}, caller), nil
}

// callerOf returns the caller that authenticate found. It is nil on an open
// server, and for an RPC that needs no credential.
func (s *Service) callerOf(ctx context.Context) *access.Caller {
	if s.config.Callers == nil {
		return nil
	}
	caller, _ := ctx.Value(callerKey{}).(*access.Caller)
	return caller
}

// callerName returns the name of callerOf(ctx), or "".
func (s *Service) callerName(ctx context.Context) string {
	if caller := s.callerOf(ctx); caller != nil {
		return caller.Name
	}
	return ""
}

func (s *Service) identify(ctx context.Context) (*access.Caller, error) {
	// auth.AuthFromMD cannot tell a missing header from a malformed one.
	if values := metadata.ValueFromIncomingContext(ctx, "authorization"); len(values) > 0 {
		scheme, token, _ := strings.Cut(strings.TrimSpace(values[0]), " ")
		if token = strings.TrimSpace(token); token == "" || !strings.EqualFold(scheme, "bearer") {
			return nil, fmt.Errorf(`%w: the authorization header is not "Bearer TOKEN"`, access.ErrUnauthenticated)
		}
		return s.config.Callers.Authenticate(token, nil)
	}
	return s.config.Callers.Authenticate("", certificateOf(ctx))
}

func certificateOf(ctx context.Context) *x509.Certificate {
	if p, ok := peer.FromContext(ctx); ok {
		if info, ok := p.AuthInfo.(credentials.TLSInfo); ok && len(info.State.VerifiedChains) > 0 {
			return info.State.VerifiedChains[0][0]
		}
	}
	return nil
}

// requiresAuth matches every RPC but those of health and reflection, which probes
// and tools call, and which reveal nothing about the data.
func requiresAuth(_ context.Context, call interceptors.CallMeta) bool {
	return !strings.HasPrefix(call.Service, "grpc.health.") && !strings.HasPrefix(call.Service, "grpc.reflection.")
}
