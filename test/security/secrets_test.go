package security

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestRefusedInputIsNotRepeatedIfItMayHoldASecret(t *testing.T) {
	if testing.Short() {
		t.Skip("starts the command many times")
	}
	t.Parallel()
	const secret = "hunter2hunter2"
	for _, line := range []string{
		"serve --seeds redis://host?auth=SECRET", "serve --seeds redis://host?x=SECRET", "serve --seeds host:6379,pass=SECRET", "serve --seeds redis://:SECRET",
		"serve --seeds redis://default:SECRET/host", "serve --seeds redis://host/SECRET", "doctor --seeds h --remap a=redis://:SECRET@h",
		"serve --seeds h redis://:SECRET@h", "redis://:SECRET@h", "serve --seeds h --connections redis://:SECRET@h",
		"get k --server redis://:SECRET@h:1", "get k --server https://h:1?token=SECRET", "get k --json --server user:SECRET@h:1",
		"get k --server unix:///redis.sock?password=SECRET", "get k --server unix://:SECRET@/redis.sock",
	} {
		result := servertest.Run(t, "", strings.Fields(strings.ReplaceAll(line, "SECRET", secret))...)
		expectNoSecret(t, line, result.Stdout+result.Stderr, secret)
		if result.Code != 2 {
			t.Errorf("%s: exit code %d", line, result.Code)
		}
	}
	for _, target := range []string{
		"redis://:SECRET@h:1", "user:SECRET@h:1", "h:1,password=SECRET", "rediss://h?auth=SECRET",
		"redis+sentinel://:SECRET@h:1", "unix:///redis.sock?password=SECRET", "unix://:SECRET@/redis.sock",
	} {
		if _, err := client.New(strings.ReplaceAll(target, "SECRET", secret)); err == nil || strings.Contains(err.Error(), secret) {
			t.Errorf("%s: got %v", target, err)
		}
	}
}

func TestTheCollectorsTokenStaysOutOfTheLog(t *testing.T) {
	if testing.Short() {
		t.Skip("starts the command many times")
	}
	t.Parallel()
	const secret = "hunter2hunter2"
	collector := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.Error(w, "we do not know "+r.Header.Get("Authorization"), http.StatusUnauthorized)
	}))
	defer collector.Close()
	node := testcluster.Standalone(t, testcluster.Options{})
	for _, headers := range []string{"Authorization=Bearer%20" + secret, "Authorization: Bearer " + secret, "x=y,Authorization=" + secret + "%zz"} {
		server := servertest.Start(t, servertest.Options{Args: []string{"--seeds", node.Addr}, Env: []string{
			"OTEL_EXPORTER_OTLP_ENDPOINT=" + collector.URL + "/v1/traces", "OTEL_EXPORTER_OTLP_HEADERS=" + headers, "OTEL_BSP_SCHEDULE_DELAY=10",
		}})
		get(t.Context(), server, "k")
		testcluster.Eventually(t, "the refusal to be logged", func() bool { return strings.Contains(server.Logs(), "we do not know") })
		server.Terminate()
		expectNoSecret(t, "the log", server.Logs(), secret)
	}
}
