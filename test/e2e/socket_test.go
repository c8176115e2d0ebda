package e2e

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestUnixSocket(t *testing.T) {
	t.Parallel()
	node, dir := testcluster.Standalone(t, testcluster.Options{}), t.TempDir()
	socket, file := filepath.Join(dir, "s"), filepath.Join(dir, "file")
	args := []string{"--seeds", node.Addr, "--listen", "unix://" + socket}
	killed := serve(t, args...)
	killed.set("k", "v")
	killed.Signal(syscall.SIGKILL)
	killed.Wait()
	info, err := os.Stat(socket)
	if err != nil || info.Mode() != fs.ModeSocket|0o660 {
		t.Fatalf("the killed server left %v, %v", info, err)
	}

	s := serve(t, args...)
	equal(t, "creating a file", os.WriteFile(file, nil, 0o600), nil)
	for listen, want := range map[string]string{
		"unix://" + socket:                          "another process is listening",
		"unix:" + file:                              "is not a socket",
		"unix://" + socket + "-dir/s":               "no such file",
		"unix://" + file + strings.Repeat("x", 108): "too long",
		"unix://relative/s":                         "unix:///PATH",
		"127.0.0.1:":                                "HOST:PORT",
	} {
		wantText(t, servertest.Run(t, "", "serve", "--seeds", node.Addr, "--admin-listen=127.0.0.1:0", "--listen", listen).Stderr, want)
	}
	equal(t, "a read through the socket", s.get("k"), "v")
	equal(t, "exit code", s.Terminate(), 0)
	if _, err := os.Stat(socket); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the socket is left after a clean exit: %v", err)
	}
}
