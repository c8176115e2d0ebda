package servertest

import (
	"errors"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/gitbuild"
)

// ReleasedBinary returns the path of a release's command, which it builds from
// git. The test is skipped in a checkout without that commit.
func ReleasedBinary(t testing.TB, commit string) string {
	t.Helper()
	path, err := gitbuild.Binary(commit, false)
	if errors.Is(err, gitbuild.ErrNoRevision) {
		t.Skip(err)
	}
	if err != nil {
		t.Fatal(err)
	}
	return path
}
