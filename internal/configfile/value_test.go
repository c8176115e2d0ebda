package configfile_test

import (
	"context"
	"log/slog"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slotgate/slotgate/internal/configfile"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

var quiet = slog.New(slog.DiscardHandler)

// awaitReload advances the fake clock by the time that a reload may take.
func awaitReload() {
	time.Sleep(time.Second)
	synctest.Wait()
}

func watchPassword(ctx context.Context, t *testing.T, log *slog.Logger) (*configfile.Value[string], *testcluster.Volume) {
	t.Helper()
	volume := testcluster.Mount(t, testcluster.Files{"password": "first\n"})
	password, err := configfile.Secret(ctx, &configfile.Watcher{Log: log}, volume.Path("password"))
	if err != nil {
		t.Fatal(err)
	}
	return password, volume
}

func expect(t *testing.T, password *configfile.Value[string], want string) {
	t.Helper()
	if got := password.Get(); got != want {
		t.Fatalf("the password is %q, want %q", got, want)
	}
}

func TestOnlyNewContentIsAChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		password, volume := watchPassword(t.Context(), t, quiet)
		changed := password.Changed()
		volume.Update(testcluster.Files{"password": "first\n"})
		awaitReload()
		if password.Changed() != changed {
			t.Error("the same content was loaded again")
		}
		volume.Update(testcluster.Files{"password": "other\n"})
		<-changed
		expect(t, password, "other")
	})
}

func TestABadFileKeepsTheValueAndIsLoggedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		password, volume := watchPassword(t.Context(), t, slog.New(slog.NewTextHandler(&log, nil)))
		volume.Update(testcluster.Files{"password": "two\nhunter2\n"})
		awaitReload()
		awaitReload()
		if err := os.Remove(volume.Path("password")); err != nil {
			t.Fatal(err)
		}
		awaitReload()
		awaitReload()
		expect(t, password, "first")
		for text, want := range map[string]int{"several lines": 1, "no such file": 1, "hunter2": 0} {
			if got := strings.Count(log.String(), text); got != want {
				t.Errorf("%q was logged %d times, want %d:\n%s", text, got, want, &log)
			}
		}
		volume.Update(testcluster.Files{"password": "fixed"})
		awaitReload()
		expect(t, password, "fixed")
	})
}

func TestADoubtfulSecretIsKeptWithAWarning(t *testing.T) {
	for _, doubtful := range []string{"spaced ", "caf\xe9"} {
		synctest.Test(t, func(t *testing.T) {
			var log strings.Builder
			password, volume := watchPassword(t.Context(), t, slog.New(slog.NewTextHandler(&log, nil)))
			volume.Update(testcluster.Files{"password": doubtful})
			awaitReload()
			expect(t, password, doubtful)
			if strings.Count(log.String(), "byte for byte") != 1 {
				t.Errorf("want one warning about %q:\n%s", doubtful, &log)
			}
		})
	}
}

func TestAFileIsNotLoadedWhileItGrows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		password, volume := watchPassword(t.Context(), t, quiet)
		const whole = "second"
		for i := range whole {
			volume.Update(testcluster.Files{"password": whole[:i+1]})
			time.Sleep(330 * time.Millisecond)
			expect(t, password, "first")
		}
		awaitReload()
		expect(t, password, whole)
	})
}

func TestWatchingEndsWithTheContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		password, volume := watchPassword(ctx, t, quiet)
		cancel()
		volume.Update(testcluster.Files{"password": "other"})
		awaitReload()
		expect(t, password, "first")
	})
}
