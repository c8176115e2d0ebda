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

// A callerContext is the context of an RPC on a server with a callers file. It is made before
// authenticate fills it in, so that the interceptors around that know the caller afterwards.
type callerContext struct {
	context.Context
	caller     *access.Caller
	credential access.Credential
}

func (c *callerContext) Value(key any) any {
	if key == (callerKey{}) {
		return c
	}
	return c.Context.Value(key)
}

// withCaller returns a context for the calls of caller, which is nil until it is authenticated.
func (s *Service) withCaller(ctx context.Context, caller *access.Caller) context.Context {
	if s.config.Callers == nil {
		return ctx
	}
	return &callerContext{Context: ctx, caller: caller}
}

// authenticate is the AuthFunc of the auth interceptors.
func (s *Service) authenticate(ctx context.Context) (_ context.Context, err error) {
	c, ok := ctx.Value(callerKey{}).(*callerContext)
	if !ok { // The RPC is of another service, and is not observed.
		c = &callerContext{Context: ctx}
		ctx = c
	}
	if c.credential, err = s.verify(ctx); err == nil {
		c.caller, err = s.config.Callers.CallerOf(c.credential)
	}
	return ctx, err
}

// callerOf returns the caller that authenticate found. It is nil on an open
// server, and for an RPC that needs no credential.
func (s *Service) callerOf(ctx context.Context) *access.Caller {
	if s.config.Callers == nil {
		return nil
	}
	if c, ok := ctx.Value(callerKey{}).(*callerContext); ok {
		return c.caller
	}
	return nil
}

// credentialOf returns the credential that authenticate found, if any.
func credentialOf(ctx context.Context) *access.Credential {
	if c, ok := ctx.Value(callerKey{}).(*callerContext); ok {
		return &c.credential
	}
	return new(access.Credential)
}

// callerName returns the name of callerOf(ctx), or "".
func (s *Service) callerName(ctx context.Context) string {
	if caller := s.callerOf(ctx); caller != nil {
		return caller.Name
	}
	return ""
}

func (s *Service) verify(ctx context.Context) (access.Credential, error) {
	// auth.AuthFromMD cannot tell a missing header from a malformed one.
	if values := metadata.ValueFromIncomingContext(ctx, "authorization"); len(values) > 0 {
		scheme, token, _ := strings.Cut(strings.TrimSpace(values[0]), " ")
		if token = strings.TrimSpace(token); token == "" || !strings.EqualFold(scheme, "bearer") {
			return access.Credential{}, fmt.Errorf(`%w: the authorization header is not "Bearer TOKEN"`, access.ErrUnauthenticated)
		}
		return s.config.Callers.Verify(ctx, token, nil)
	}
	return s.config.Callers.Verify(ctx, "", certificateOf(ctx))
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
