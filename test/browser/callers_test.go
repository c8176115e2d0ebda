package browser

import (
	"fmt"
	"testing"
	"time"

	"google.golang.org/grpc/metadata"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestCallersAreListedBusiestFirst(t *testing.T) {
	t.Parallel()
	const markup = `<img src=x onerror="document.title='owned'">a-name-that-is-longer-than-the-screen-of-a-phone`
	file, tokens := "callers:\n", map[string]string{}
	names := []string{"checkout", "thumbnails", markup}
	for i := range 17 {
		names = append(names, fmt.Sprint("team-", i))
	}
	for _, name := range names {
		token, hash := access.NewToken()
		tokens[name] = token
		file += fmt.Sprintf("- {name: %q, token-hashes: [%s], prefixes: [''], rights: [read, write], written-bytes-per-second: 2MiB}\n", name, hash)
	}
	server := servertest.Start(t, servertest.Options{Args: []string{
		"--seeds", testcluster.Standalone(t, testcluster.Options{}).Addr,
		"--callers-file", testcluster.Mount(t, testcluster.Files{"callers.yaml": file}).Path("callers.yaml"),
	}})
	for name, size := range map[string]int{"thumbnails": 1 << 20, "checkout": 2000, markup: 1} {
		ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+tokens[name])
		go func() {
			for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) { // The page shows what becomes of these calls.
				_, _ = server.Set(ctx, &cachev1.SetRequest{Key: []byte(name), Value: make([]byte, size)})
				_, _ = server.Get(ctx, &cachev1.GetRequest{Key: []byte("checkout")})
			}
		}()
	}

	page := open(t, "http://"+server.AdminAddr+"/")
	page.await("#callers tr:nth-child(1)", "thumbnails")
	page.await("#callers tr:nth-child(1) .error", "written-bytes-per-second")
	page.await("#callers tr:nth-child(2)", "checkout")
	page.await("#callers tr:nth-child(3)", markup)
	page.await("#callers tr.idle:nth-child(20)", "team-9")
	if images := evaluate[int](page, `document.querySelectorAll("main img").length`); images > 0 {
		t.Errorf("markup became %d elements", images)
	}
	page.view("callers")
}
