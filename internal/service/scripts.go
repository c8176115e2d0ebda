package service

import (
	"strings"

	"github.com/maypok86/otter/v2"

	"github.com/slotgate/slotgate/internal/routing"
)

const scriptCacheBytes = 16 << 20

// A scriptCache keeps the scripts that callers have sent, hashed and encoded.
type scriptCache struct {
	bySource *otter.Cache[string, *routing.Script]
}

func newScriptCache() *scriptCache {
	return &scriptCache{otter.Must(&otter.Options[string, *routing.Script]{
		MaximumWeight: scriptCacheBytes,
		Weigher:       func(source string, _ *routing.Script) uint32 { return uint32(scriptBytes(source)) },
	})}
}

// scriptBytes returns the memory of a cached script: its source is held as the
// key and in two commands.
func scriptBytes(source string) int64 { return int64(3*len(source) + 1024) }

func (c *scriptCache) get(source string) *routing.Script {
	script, ok := c.bySource.GetIfPresent(source)
	if !ok {
		script = routing.NewScript("", source)
		c.bySource.Set(strings.Clone(source), script) // source points into the request.
	}
	return script
}
