package conformance_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

// A library that missed a reply before DRAINING would take its write for one that
// never started, and send it again.
func TestRepliesJustBeforeADrainAreNotLost(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		valueSize int
		uploads   int // large writes that the client is still sending at the drain
		tls       bool
	}{
		"small replies":           {valueSize: 1},
		"large replies":           {valueSize: 50 << 10},
		"during uploads":          {valueSize: 1, uploads: 100},
		"over TLS":                {valueSize: 1, tls: true},
		"over TLS during uploads": {valueSize: 1, uploads: 100, tls: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var calls []call
			for i := range 200 {
				if calls = append(calls, write(fmt.Sprint("write", i))); i%20 == 0 {
					calls = append(calls, get(fmt.Sprint(i, strings.Repeat("k", tc.valueSize))))
				}
			}
			answered := len(calls)
			for i := range tc.uploads {
				calls = append(calls, call{Op: "set", Key: new(fmt.Sprint("upload", i)), Size: 60 << 10})
			}

			options, settings := scripted.Options{Script: answerAllAndDrain(answered)}, call{}
			if tc.tls {
				ca := testcluster.NewCA(t)
				cert := ca.Issue("server", "drain.test")
				options.GRPC, settings.CAFile = []grpc.ServerOption{grpc.Creds(credentials.NewServerTLSFromCert(&cert.TLS))}, ca.File
			}
			server := scripted.Start(t, options)
			settings.Target = publish(t, "drain.test", server)
			for _, p := range openWith(t, settings).start(calls...) {
				p.expect("true", strconv.Quote(*p.call.Key))
			}
			if repeated := len(server.Calls()) - len(calls); repeated != 0 {
				t.Errorf("%d calls were sent again after they had been answered", repeated)
			}
		})
	}
}

// answerAllAndDrain holds calls until it has count of them. It then answers each in
// a message of its own, and at once ends the stream with DRAINING.
func answerAllAndDrain(count int) scripted.Script {
	last := func(last scripted.Call) (*cachev1.Reply, error) {
		for _, held := range last.Server.Calls() {
			reply, _ := scripted.Echo(held) // it never fails
			if err := held.Answer(reply); err != nil {
				return nil, err
			}
		}
		return scripted.EndWith(codes.Unavailable, cachev1.Reason_REASON_DRAINING)(last)
	}
	return scripted.InTurn(append(slices.Repeat([]scripted.Script{scripted.Ignore}, count-1), last)...)
}
