package servertest

import (
	"errors"
	"os"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/gitbuild"
)

// ReleasedBinary returns the path of the last release's command: the one that the
// variable SLOTGATE_RELEASED_BINARY names, or else one built from git. The test
// is skipped in a checkout without that commit.
func ReleasedBinary(t testing.TB) string {
	t.Helper()
	if path := os.Getenv("SLOTGATE_RELEASED_BINARY"); path != "" {
		return path
	}
	path, err := gitbuild.Binary(gitbuild.Released, false)
	if errors.Is(err, gitbuild.ErrNoRevision) {
		t.Skip(err)
	}
	if err != nil {
		t.Fatal(err)
	}
	return path
}
