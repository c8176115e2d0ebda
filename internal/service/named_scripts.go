package service

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/slotgate/slotgate/internal/configfile"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/routing/lua"
)

// A NamedScript is a file of --script-dir.
type NamedScript struct {
	Name string
	// Digest is the SHA-1 of the version in use, or empty if there has been no good one.
	Digest string
	// Err says why the file's present content is not in use.
	Err    error
	script *routing.Script
}

// NamedScripts are the scripts of a directory, by name.
type NamedScripts = configfile.Value[map[string]NamedScript]

// WatchScripts reads each NAME.lua of dir, of at most maxSize bytes, and follows their changes
// until ctx ends. A file that goes bad keeps its last good version, and holds up no other.
func WatchScripts(ctx context.Context, watcher *configfile.Watcher, dir string, maxSize int) (*NamedScripts, error) {
	var last map[string]NamedScript
	return configfile.Watch(ctx, watcher, func() (map[string]NamedScript, error) {
		scripts, err := readScripts(dir, maxSize)
		if err != nil {
			return nil, err
		}
		var problems []error
		var inUse []string
		for _, name := range slices.Sorted(maps.Keys(scripts)) {
			s := scripts[name]
			if s.Err != nil {
				s.Digest, s.script = last[name].Digest, last[name].script
				scripts[name], problems = s, append(problems, s.Err)
			}
			if s.script != nil {
				inUse = append(inUse, name+"="+s.Digest)
			}
		}
		if last != nil || problems == nil {
			watcher.Log.Info("named scripts are in use", "dir", dir, "scripts", strings.Join(inUse, " "))
		}
		last = scripts
		return scripts, configfile.Partial(errors.Join(problems...))
	}, dir)
}

func readScripts(dir string, maxSize int) (map[string]NamedScript, error) {
	paths, err := configfile.List(dir)
	scripts := map[string]NamedScript{}
	for _, path := range paths {
		extension := filepath.Ext(path)
		if !strings.EqualFold(extension, ".lua") {
			continue
		}
		s := NamedScript{Name: validText(strings.TrimSuffix(filepath.Base(path), extension))}
		source, err := readScript(path, maxSize)
		if _, repeated := scripts[s.Name]; repeated {
			err = fmt.Errorf("%s is the second script named %q", path, s.Name)
		}
		s.Err = err
		if err == nil {
			s.Digest, s.script = routing.Digest(source), routing.NewScript(s.Name, source)
		}
		scripts[s.Name] = s
	}
	return scripts, err
}

func readScript(path string, maxSize int) (string, error) {
	source, err := configfile.Read(path)
	switch {
	case err != nil:
		return "", err
	case len(bytes.TrimSpace(source)) == 0:
		return "", fmt.Errorf("%s is empty", path)
	case len(source) > maxSize:
		return "", fmt.Errorf("%s has %d bytes, and the limit is %d (--max-script-size)", path, len(source), maxSize)
	}
	if err := lua.Check(string(source)); err != nil {
		return "", fmt.Errorf("%s does not compile: %w", path, err)
	}
	return string(source), nil
}

// Scripts returns the named scripts, ordered by name.
func (s *Service) Scripts() []NamedScript {
	if s.config.Scripts == nil {
		return nil
	}
	return slices.SortedFunc(maps.Values(s.config.Scripts.Get()), func(a, b NamedScript) int { return cmp.Compare(a.Name, b.Name) })
}

// namedScript returns the version in use of a script.
func (s *Service) namedScript(name string) (*routing.Script, error) {
	var found NamedScript
	if s.config.Scripts != nil {
		found = s.config.Scripts.Get()[name]
	}
	switch {
	case found.script != nil:
		return found.script, nil
	case found.Err != nil:
		return nil, badRequest(field{name: "name"}, fmt.Sprintf("the script %.80q could not be loaded: the server's log says why", name))
	}
	return nil, badRequest(field{name: "name"}, fmt.Sprintf("the server has no script %.80q: it loads NAME.lua from --script-dir", name))
}
