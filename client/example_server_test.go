package client_test

import (
	"context"
	"log"
	"slices"
	"testing"

	"github.com/slotgate/slotgate/internal/dev/localcluster"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
)

// startServer gives an example a real server, on one real node.
func startServer() (address string, stop func()) {
	node, err := localcluster.StartStandalone(context.Background(), localcluster.Options{})
	if err != nil {
		log.Panic(err)
	}
	t := new(exampleT)
	t.Cleanup(func() { node.Close() })
	return servertest.Start(t, servertest.Options{Args: []string{"--seeds", node.Seeds()[0]}}).Addr, t.cleanUp
}

// exampleT is as much of a test as servertest needs, since an example has none.
type exampleT struct {
	testing.TB
	cleanups []func()
}

func (*exampleT) Helper()                           {}
func (*exampleT) Failed() bool                      { return false }
func (*exampleT) Fatal(args ...any)                 { log.Panic(args...) }
func (*exampleT) Fatalf(format string, args ...any) { log.Panicf(format, args...) }
func (*exampleT) Errorf(format string, args ...any) { log.Panicf(format, args...) }
func (t *exampleT) Cleanup(f func())                { t.cleanups = append(t.cleanups, f) }

func (t *exampleT) cleanUp() {
	for _, f := range slices.Backward(t.cleanups) {
		f()
	}
}
