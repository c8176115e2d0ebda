package e2e

import (
	"net"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestDevServesAndLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	for store, env := range map[string][]string{"three primaries": nil, "embedded": servertest.NoEngine(t)} {
		t.Run(store, func(t *testing.T) {
			t.Parallel()
			temp := t.TempDir()
			s := start(t, servertest.Options{Command: "dev", Args: nearFlags, Env: append(env, "TMPDIR="+temp)})
			testcluster.Eventually(t, "the greeting", func() bool { return strings.Contains(s.Logs(), "set greeting hello --server "+s.Addr) })
			equal(t, "it names its store", strings.Contains(s.Logs(), store), true)

			s.fill("a", "b")
			equal(t, "MGet", s.mget("a", "none", "b"), []string{"a", missing, "b"})
			equal(t, "an eventual read", s.read("a", eventual), "a")
			equal(t, "Eval", string(must(s.Eval(s.ctx(), script("return redis.call('GET', KEYS[1])", "a")))(t).Result.GetData()), "a")
			wantError(t, failure(s.Eval(s.ctx(), script("return redis.error_reply('MOVED 1 a:1')", "a"))), "SCRIPT_ERROR")
			wantError(t, failure(s.Eval(s.ctx(), script("error('x')", "a"))), "SCRIPT_ERROR")
			equal(t, "Delete", must(s.Delete(s.ctx(), &cachev1.DeleteRequest{Keys: raw("a", "none")}))(t).Deleted, 1)
			equal(t, "a lease", s.fillWith(s.lease("a"), "a", "x"), true)
			equal(t, "Increment", must(s.Increment(s.ctx(), counting("n")))(t).Value, 1)
			must(s.Set(s.ctx(), &cachev1.SetRequest{Key: []byte("b"), Expiry: ttl(100 * time.Millisecond)}))(t)
			testcluster.Eventually(t, "a TTL to end", func() bool { return s.get("b") == missing })

			equal(t, "exit code", s.Terminate(), 0)
			left, err := os.ReadDir(temp)
			equal(t, "files left", []any{len(left), err}, []any{0, nil})
			for seed := range strings.SplitSeq(regexp.MustCompile(`Seeds +(\S+)`).FindStringSubmatch(s.Logs())[1], ",") {
				if conn, err := net.Dial("tcp", seed); err == nil {
					conn.Close()
					t.Errorf("%s still listens", seed)
				}
			}
		})
	}
}

func TestExitCodesAndMessages(t *testing.T) {
	t.Parallel()
	for args, want := range map[string]struct {
		code int
		says string
	}{
		"--version":                              {0, "slotgate "},
		"help set":                               {0, "--ttl"},
		"set k v --ttl 1w":                       {2, "7d"},
		"serve --seeds 6379":                     {2, "127.0.0.1:6379"},
		"dev --listen 50051":                     {2, "HOST:PORT"},
		"dev --near-cache 64":                    {2, "64MiB"},
		"eval --file /dev/null":                  {2, "is empty"},
		"serve --help":                           {0, "SLOTGATE_NEAR_CACHE"},
		"":                                       {2, "Usage"},
		"serve":                                  {2, "--seeds"},
		"serve --seeds redis://127.0.0.1/x":      {2, "number of a database"},
		"serve --seeds 127.0.0.1 --near-cache x": {2, "64MiB"},
		"serve --seeds 127.0.0.1 --connections 0":    {2, "--connections must be positive"},
		"serve --seeds 127.0.0.1 --remap a":          {2, "FROM=TO"},
		"serve --seeds 127.0.0.1 --script-dir /none": {1, "/none"},
	} {
		got := servertest.Run(t, "", strings.Fields(args)...)
		if got.Code != want.code || !strings.Contains(got.Stdout+got.Stderr, want.says) {
			t.Errorf("slotgate %s: got %+v, want %+v", args, got, want)
		}
	}
}
