package service

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/maypok86/otter/v2"

	"github.com/slotgate/slotgate/internal/configfile"
	"github.com/slotgate/slotgate/internal/routing"
)

// LoadScripts reads each NAME.lua of dir, of at most maxSize bytes.
func LoadScripts(dir string, maxSize int) (map[string]*routing.Script, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	scripts := map[string]*routing.Script{}
	for _, entry := range entries {
		// Editors and Kubernetes volumes leave hidden files.
		extension := filepath.Ext(entry.Name())
		if !strings.EqualFold(extension, ".lua") || strings.HasPrefix(entry.Name(), ".") {
			continue
		}
		name, path := strings.TrimSuffix(entry.Name(), extension), filepath.Join(dir, entry.Name())
		source, err := configfile.Read(path)
		switch {
		case err != nil:
			return nil, err
		case len(bytes.TrimSpace(source)) == 0:
			return nil, fmt.Errorf("%s is empty", path)
		case len(source) > maxSize:
			return nil, fmt.Errorf("%s has %d bytes, and the limit is %d (--max-script-size)", path, len(source), maxSize)
		case scripts[name] != nil:
			return nil, fmt.Errorf("%s is the second script named %q", path, name)
		}
		scripts[name] = routing.NewScript(name, string(source))
	}
	return scripts, nil
}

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
