package security

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"strings"
	"testing"

	"google.golang.org/grpc/metadata"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

const allRights = access.Read | access.Write | access.NamedScripts | access.ArbitraryScripts | access.Commands | access.Scan

func tokenOf(name string) string { return fmt.Sprintf("token-%x", name) }

// as returns a context whose calls send the token of the named caller.
func as(t *testing.T, name string) context.Context {
	return authorized(t, "Bearer "+tokenOf(name))
}

func authorized(t *testing.T, header string) context.Context {
	return metadata.AppendToOutgoingContext(t.Context(), "authorization", header)
}

// caller returns an entry of the callers file that owns the prefix "ours:".
func caller(name string, rights access.Rights, more ...string) string {
	return fmt.Sprintf("- {name: %q, token-hashes: [sha256:%x], prefixes: ['ours:'], rights: [%s], %s}\n",
		name, sha256.Sum256([]byte(tokenOf(name))), rights, strings.Join(more, ", "))
}

func callersFile(entries ...string) testcluster.Files {
	return testcluster.Files{"callers.yaml": "callers:\n" + strings.Join(entries, "")}
}

// A guardedServer has a callers file, and the named script "touch".
type guardedServer struct {
	*servertest.Server
	cluster *testcluster.Cluster
	volume  *testcluster.Volume
}

func startGuarded(t *testing.T, callers testcluster.Files, flags ...string) guardedServer {
	t.Helper()
	cluster := testcluster.Start(t, testcluster.Options{Primaries: 1})
	volume := testcluster.Mount(t, callers)
	flags = append(flags, "--callers-file", volume.Path("callers.yaml"), "--script-dir", scriptDir(t))
	return guardedServer{servertest.Start(t, servertest.Options{Args: cluster.Flags(flags...)}), cluster, volume}
}

func scriptDir(t *testing.T) string {
	return testcluster.Mount(t, testcluster.Files{"touch.lua": touchScript}).Path("")
}

// Messages of the log that follow a change to a file.
const (
	reloaded     = `"reloaded"`
	reloadFailed = `"reload failed`
)

// swap updates a volume, and waits until the server has logged message once more.
func swap(t *testing.T, server *servertest.Server, volume *testcluster.Volume, files testcluster.Files, message string) {
	t.Helper()
	before := strings.Count(server.Logs(), message)
	volume.Update(files)
	testcluster.Eventually(t, "the log to say "+message, func() bool { return strings.Count(server.Logs(), message) > before })
}

func get(ctx context.Context, client cachev1.CacheServiceClient, key string) outcome {
	_, err := client.Get(ctx, &cachev1.GetRequest{Key: []byte(key)})
	return outcomeOf(err)
}

func openStream(ctx context.Context, t *testing.T, client cachev1.CacheServiceClient) cachev1.CacheService_MultiplexClient {
	t.Helper()
	stream, err := client.Multiplex(ctx)
	check(t, err)
	return stream
}

// documented returns the block of code in docs/security.md that begins with start.
func documented(t *testing.T, start string) string {
	t.Helper()
	page, err := os.ReadFile("../../docs/security.md")
	check(t, err)
	_, rest, found := strings.Cut(string(page), "\n"+start)
	if !found {
		t.Fatalf("the page has no line that begins with %q", start)
	}
	block, _, _ := strings.Cut(rest, "```")
	return start + block
}

func expectText(t *testing.T, what, text, want string) {
	t.Helper()
	if !strings.Contains(text, want) {
		t.Errorf("%s lacks %q:\n%s", what, want, text)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
