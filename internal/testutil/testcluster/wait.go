package testcluster

import (
	"context"
	"testing"
	"time"
)

// waitTimeout bounds every wait. It is long because only a failing test reaches it.
const waitTimeout = 45 * time.Second

// Eventually waits until cond holds. If it never does, the test fails with
// "timed out waiting for" and what.
func Eventually(t testing.TB, what string, cond func() bool) {
	t.Helper()
	for deadline := time.Now().Add(waitTimeout); !cond(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s", what)
		}
	}
}

// must returns the result of an operation that has to succeed. It does not use
// the test's context, which has ended by the time that cleanups run.
func must[T any](t testing.TB, operation func(context.Context) (T, error)) T {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), waitTimeout)
	defer cancel()
	result, err := operation(ctx)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// check is must for an operation that has no result.
func check(t testing.TB, operation func(context.Context) error) {
	t.Helper()
	must(t, func(ctx context.Context) (struct{}, error) { return struct{}{}, operation(ctx) })
}
