package localcluster

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// EngineVariable is the environment variable that selects the program that
// nodes run. Its value is a path, or a name on PATH.
const EngineVariable = "SLOTGATE_ENGINE"

// ErrNoServer reports that there is no program to run as a node.
var ErrNoServer = errors.New("neither redis-server nor valkey-server is on PATH")

// FindEngine returns the path of the program that nodes run: the one that
// EngineVariable names, or else redis-server or valkey-server from PATH.
func FindEngine() (string, error) {
	if name := os.Getenv(EngineVariable); name != "" {
		path, err := exec.LookPath(name)
		if err != nil {
			return "", fmt.Errorf("%s must name a redis-server or valkey-server program: %w", EngineVariable, err)
		}
		return filepath.Abs(path) // Each node runs in a directory of its own.
	}
	for _, name := range []string{"redis-server", "valkey-server"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", ErrNoServer
}
