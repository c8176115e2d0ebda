package conformance_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/dev/subprocess"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

// nginx ends HTTP/2, so its answers say nothing about the server behind a stream.
func TestBehindNginx(t *testing.T) {
	if _, err := findNginx(); err != nil || testing.Short() {
		t.Skip("needs nginx, and starts servers")
	}
	t.Parallel()
	t.Run("a server restarts", func(t *testing.T) {
		t.Parallel()
		testRollingRestart(t, startNginx)
	})
	t.Run("a server freezes", func(t *testing.T) {
		t.Parallel()
		a, b := scripted.Start(t, scripted.Options{}), scripted.Start(t, scripted.Options{})
		c := openWith(t, call{Target: startNginx(t, a.Addr, b.Addr), TimeoutMs: defaultTimeoutMs})
		testcluster.Eventually(t, "a stream", func() bool { return c.do(get("first")).Error == nil })
		for range 2 {
			before := len(a.Calls())
			c.expect(get("which"), `"which"`)
			current := b
			if len(a.Calls()) > before {
				current = a
			}
			current.Freeze()
			for range 20 {
				c.expect(get("k"), `"k"`)
			}
			current.Thaw()
		}
	})
	t.Run("a server dies", func(t *testing.T) {
		t.Parallel()
		server := scripted.Start(t, scripted.Options{Script: scripted.InTurn(scripted.Cut, scripted.Echo, scripted.Cut)})
		c := open(t, startNginx(t, server.Addr))
		c.expect(get("k"), `"k"`)
		c.expect(write("k"), outcomeUnknown)
	})
	t.Run("a stream carries more than 1 MiB", func(t *testing.T) {
		t.Parallel()
		c := open(t, startNginx(t, scripted.Start(t, scripted.Options{}).Addr))
		for range 50 {
			c.expect(call{Op: "set", Key: new("k"), Size: 50 << 10}, "true")
		}
		key := strings.Repeat("k", 3<<20)
		c.expect(get(key), strconv.Quote(key))
	})
}

func findNginx() (string, error) {
	if path, err := exec.LookPath("nginx"); err == nil {
		return path, nil
	}
	return exec.LookPath("/usr/sbin/nginx")
}

const nginxConfig = `
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
	access_log off;
	client_body_temp_path temp;
	proxy_temp_path temp;
	fastcgi_temp_path temp;
	uwsgi_temp_path temp;
	scgi_temp_path temp;
	upstream slotgate { server %s max_fails=0; }
	server {
		listen %s http2;
		location / {
			grpc_pass grpc://slotgate;
			include %q;
		}
	}
}`

// startNginx returns the address of an nginx in front of servers, with the documented settings.
func startNginx(t *testing.T, servers ...string) string {
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	program, err := findNginx()
	must(err)
	settings, err := filepath.Abs("../../deploy/nginx/slotgate.conf")
	must(err)
	free, err := net.Listen("tcp", privateHost()+":0")
	must(err)
	addr, dir := free.Addr().String(), t.TempDir()
	must(free.Close())
	config := fmt.Appendf(nil, nginxConfig, strings.Join(servers, " max_fails=0; server "), addr, settings)
	must(os.WriteFile(filepath.Join(dir, "nginx.conf"), config, 0o600))
	process, err := subprocess.Start(exec.Command(program, "-p", dir, "-c", "nginx.conf", "-e", "error.log"))
	must(err)
	t.Cleanup(func() {
		process.Kill()
		if log, _ := os.ReadFile(filepath.Join(dir, "error.log")); t.Failed() {
			t.Logf("nginx logged:\n%.4000s", log)
		}
	})
	testcluster.Eventually(t, "nginx to listen", func() bool {
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})
	return addr
}
