package testcluster

import (
	"fmt"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/slotgate/slotgate/internal/dev/localcluster"
)

// An Engine is the program that the nodes of all tests run. The variable
// SLOTGATE_ENGINE selects it.
type Engine struct {
	Valkey       bool // false for Redis
	Major, Minor int
}

// CurrentEngine returns the engine of this test run.
func CurrentEngine(t testing.TB) Engine {
	t.Helper()
	engine, err := currentEngine()
	if err != nil {
		t.Fatal(err)
	}
	return engine
}

var currentEngine = sync.OnceValues(func() (Engine, error) {
	path, err := localcluster.FindEngine()
	if err != nil {
		return Engine{}, err
	}
	output, err := exec.Command(path, "--version").Output()
	if err != nil {
		return Engine{}, fmt.Errorf("%s --version: %w", path, err)
	}
	name, version, _ := strings.Cut(string(output), " v=")
	engine := Engine{Valkey: !strings.HasPrefix(name, "Redis")}
	if _, err := fmt.Sscanf(version, "%d.%d", &engine.Major, &engine.Minor); err != nil {
		return Engine{}, fmt.Errorf("%s --version printed %q: %w", path, output, err)
	}
	return engine, nil
})

func (e Engine) String() string {
	if e.Valkey {
		return fmt.Sprintf("Valkey %d.%d", e.Major, e.Minor)
	}
	return fmt.Sprintf("Redis %d.%d", e.Major, e.Minor)
}

// AtLeast reports whether the engine's version is major.minor or later.
func (e Engine) AtLeast(major, minor int) bool {
	return e.Major > major || e.Major == major && e.Minor >= minor
}

// HasAtomicMigration reports whether the engine can move whole slots at once.
func (e Engine) HasAtomicMigration() bool {
	if e.Valkey {
		return e.AtLeast(9, 0)
	}
	return e.AtLeast(8, 4)
}

// NeedAtomicMigration skips the test on an engine that has no atomic migration.
func NeedAtomicMigration(t testing.TB) {
	t.Helper()
	if engine := CurrentEngine(t); !engine.HasAtomicMigration() {
		t.Skipf("%s has no atomic slot migration; set %s to Redis 8.4 or Valkey 9, or later", engine, localcluster.EngineVariable)
	}
}

// NeedZones skips the test on an engine whose nodes report no availability zone.
func NeedZones(t testing.TB) {
	t.Helper()
	if engine := CurrentEngine(t); !engine.Valkey || !engine.AtLeast(8, 1) {
		t.Skipf("%s reports no zone; set %s to Valkey 8.1 or later", engine, localcluster.EngineVariable)
	}
}
