package slotgatetest_test

import (
	"fmt"
	"net"
	"runtime"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/client/slotgatetest"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
)

func TestAServerLivesAsLongAsItsTest(t *testing.T) {
	t.Setenv("SLOTGATE_TEST_BINARY", servertest.Binary(t))
	t.Setenv("SLOTGATE_CALLERS_FILE", "of-another-server.yaml")
	var target string
	t.Run("a user's test", func(t *testing.T) {
		server := slotgatetest.Start(t)
		target = server.Target
		if n, err := server.Client(t).Increment(t.Context(), "visits", 2, 0); n != 2 || err != nil {
			t.Errorf("got %d, %v; want 2", n, err)
		}
	})
	if conn, err := net.Dial("tcp", target); err == nil {
		conn.Close()
		t.Errorf("%s still accepts connections", target)
	}
}

func TestAFailedStartSaysWhy(t *testing.T) {
	for binary, want := range map[string]string{"no-such-program": "make install", servertest.Binary(t): "unknown flag --no-such-flag"} {
		t.Setenv("SLOTGATE_TEST_BINARY", binary)
		user := &failing{TB: t, message: make(chan string)}
		go slotgatetest.Start(user, "--no-such-flag")
		if got := <-user.message; !strings.Contains(got, want) {
			t.Errorf("got %q, want %q in it", got, want)
		}
	}
}

type failing struct {
	testing.TB
	message chan string
}

func (f *failing) Fatalf(format string, args ...any) {
	f.message <- fmt.Sprintf(format, args...)
	runtime.Goexit()
}
