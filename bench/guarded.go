package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"google.golang.org/grpc"

	"github.com/slotgate/slotgate/internal/service/access"
)

// guarded is a variant with a callers file of twenty callers, which the load calls as the last of them.
func guarded(v variant) starter {
	return func(ctx context.Context, bed *testbed) (*endpoint, error) {
		dir, err := os.MkdirTemp("", "slotgate-bench-")
		if err != nil {
			return nil, err
		}
		bed.onClose(func() error { return os.RemoveAll(dir) })
		path, file := filepath.Join(dir, "callers.yaml"), "callers:\n"
		var token, hash string
		for i := range 20 {
			token, hash = access.NewToken()
			file += fmt.Sprintf("- {name: team-%d, token-hashes: [%s], prefixes: ['key:'], rights: [read, write]}\n", i, hash)
		}
		if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
			return nil, err
		}
		v.flags, v.dialOptions = []string{"--callers-file=" + path}, []grpc.DialOption{grpc.WithPerRPCCredentials(bearer(token))}
		return v.start(ctx, bed)
	}
}

type bearer string

func (b bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Bearer " + string(b)}, nil
}

func (bearer) RequireTransportSecurity() bool { return false }
