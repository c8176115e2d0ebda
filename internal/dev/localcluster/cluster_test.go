package localcluster

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

func testContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 45*time.Second)
	t.Cleanup(cancel)
	return ctx
}

func TestStartReturnsAWholeClusterAndCloseLeavesNothing(t *testing.T) {
	ctx := testContext(t)
	c, err := Start(ctx, Options{Primaries: 2, Replicas: 2})
	if err != nil {
		t.Fatal(err)
	}
	for _, node := range c.Nodes() {
		ranges, err := node.ranges(ctx)
		if err != nil || len(ranges) != 2 || ranges[1].Last != SlotCount-1 || len(ranges[0].Replicas) != 2 || len(ranges[1].Replicas) != 2 {
			t.Errorf("node %s sees %v, %v", node, ranges, err)
		}
		if group, err := syscall.Getpgid(node.process.PID()); err != nil || group == syscall.Getpgrp() {
			t.Errorf("node %s would get the terminal's Ctrl-C: group %d, %v", node, group, err)
		}
	}

	if err := errors.Join(c.Nodes()[0].Freeze(), c.Close()); err != nil {
		t.Fatal(err)
	}
	for _, node := range c.Nodes() {
		if !node.process.Exited() {
			t.Errorf("node %s is alive", node)
		}
	}
	if _, err := os.Stat(c.dir); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the directory is still there: %v", err)
	}
}

func TestStartNamesWhatIsWrong(t *testing.T) {
	for want, options := range map[string]Options{
		"no-such-setting": {Args: []string{"--no-such-setting", "1"}},
		"not a loopback":  {Host: "localhost"},
		"-1 replicas":     {Replicas: -1},
	} {
		if _, err := Start(testContext(t), options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestStartWithNoServerOnPath(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	t.Setenv(EngineVariable, "")
	if _, err := Start(testContext(t), Options{}); !errors.Is(err, ErrNoServer) {
		t.Errorf("got %v, want ErrNoServer", err)
	}
}

func TestEngineVariableNamesTheProgram(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "my-server"), nil, 0o700); err != nil {
		t.Fatal(err)
	}
	t.Chdir(dir)
	t.Setenv("PATH", dir)
	for _, value := range []string{"my-server", "./my-server", filepath.Join(dir, "my-server")} {
		t.Setenv(EngineVariable, value)
		if got, err := FindEngine(); got != filepath.Join(dir, "my-server") {
			t.Errorf("%s: got %q, %v", value, got, err)
		}
	}
	// A wrong value must not make slotgate dev fall back to the embedded store.
	for _, value := range []string{"absent", dir} {
		t.Setenv(EngineVariable, value)
		if _, err := FindEngine(); err == nil || errors.Is(err, ErrNoServer) || !strings.Contains(err.Error(), EngineVariable) {
			t.Errorf("%s: got %v, want an error that names the variable", value, err)
		}
	}
}

func TestLaunchDoesNotMistakeAnotherNodeOnItsPort(t *testing.T) {
	ctx := testContext(t)
	c, err := StartStandalone(ctx, Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	first := c.Nodes()[0]
	second := &Node{Addr: first.Addr, Port: first.Port, Dir: t.TempDir(), cluster: c}
	if err := second.launch(ctx); !errors.Is(err, errPortTaken) {
		t.Errorf("got %v, want errPortTaken", err)
	}
}

func TestEmbeddedKeysExpire(t *testing.T) {
	ctx := testContext(t)
	embedded, err := StartEmbedded()
	if err != nil {
		t.Fatal(err)
	}
	defer embedded.Close()
	node := &Node{Addr: embedded.Seeds()[0], cluster: &Cluster{}}
	if err := node.run(ctx, "SET", "key", "value", "PX", "20"); err != nil {
		t.Fatal(err)
	}
	err = poll(ctx, func() error {
		reply, err := node.Do(ctx, "EXISTS", "key")
		if reply.Int != 0 {
			return errors.New("the key has not expired")
		}
		return err
	})
	if err != nil {
		t.Error(err)
	}
}
