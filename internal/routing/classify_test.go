package routing

import (
	"io"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/resp"
)

func replied(text string) outcome {
	return outcome{sent: true, reply: &resp.Value{Kind: resp.Error, Bytes: []byte(text)}}
}

func returned(text string) outcome {
	return outcome{sent: true, reply: &resp.Value{Kind: resp.List, Elems: []resp.Value{*replied(text).reply}}}
}

func TestNext(t *testing.T) {
	plain, script := Plain("SET"), NewScript("", "return 1").write
	withFallback := &CommandSpec{OnWrongType: plain}
	raised := func(text string) outcome { return replied(text + " script: " + script.digest + ", on @user_script:1.") }
	crowded := outcome{sent: true, dropped: &resp.DroppedError{Cause: budget.ErrPoolFull}}

	for name, tc := range map[string]struct {
		verb    *CommandSpec
		effect  Kind
		outcome outcome
		action  action
		cause   Cause
	}{
		"an unsent write goes again":              {plain, AtMostOnceWrite, outcome{err: io.EOF}, resend, Unreachable},
		"a sent write does not":                   {plain, AtMostOnceWrite, outcome{sent: true, err: io.EOF}, fail, Unreachable},
		"a sent idempotent write does":            {plain, IdempotentWrite, outcome{sent: true, err: io.EOF}, resend, Unreachable},
		"a sent read does":                        {plain, PrimaryRead, outcome{sent: true, err: io.EOF}, resend, Unreachable},
		"a full queue fails at once":              {plain, PrimaryRead, outcome{err: cluster.ErrOverloaded}, fail, Overloaded},
		"a refused login fails at once":           {plain, PrimaryRead, outcome{err: &cluster.RefusedError{Err: io.EOF}}, fail, Refused},
		"MOVED is followed":                       {plain, AtMostOnceWrite, replied("MOVED 7 a:1"), follow, Unstable},
		"a MOVED for another slot is not":         {plain, AtMostOnceWrite, replied("MOVED 8 a:1"), fail, Refused},
		"BUSY passes":                             {plain, AtMostOnceWrite, replied("BUSY Valkey is busy"), pause, ClusterDown},
		"BUSYKEY is another error":                {plain, AtMostOnceWrite, replied("BUSYKEY exists"), fail, Refused},
		"OOM fails at once":                       {plain, AtMostOnceWrite, replied("OOM command not allowed"), fail, Full},
		"WRONGTYPE may be a lease":                {withFallback, PrimaryRead, replied("WRONGTYPE x"), fallBack, WrongType},
		"a real NOSCRIPT brings the source":       {script, AtMostOnceWrite, replied("NOSCRIPT No matching script."), sendSource, Unstable},
		"a real ASK of a script is followed":      {script, AtMostOnceWrite, replied("ASK 7 a:1"), follow, Unstable},
		"a returned MOVED is the script's":        {script, AtMostOnceWrite, returned("MOVED 7 a:1"), fail, ScriptFailed},
		"a raised TRYAGAIN is the script's":       {script, AtMostOnceWrite, raised("TRYAGAIN x"), fail, ScriptFailed},
		"a raised READONLY is the script's":       {script, IdempotentWrite, raised("READONLY x"), fail, ScriptFailed},
		"a script's own OOM is no full node":      {script, AtMostOnceWrite, returned("OOM quota of k"), fail, ScriptFailed},
		"the node's OOM in a script is":           {script, AtMostOnceWrite, returned("OOM command not allowed when used memory > 'maxmemory'."), fail, Full},
		"a cut script that only reads goes again": {script, PrimaryRead, outcome{sent: true, err: io.EOF}, resend, Unreachable},
		"but only once":                           {script, PrimaryRead, outcome{sent: true, resent: true, err: io.EOF}, fail, Unreachable},
		"a poll without room is overloaded":       {plain, IdempotentWrite, crowded, fail, Overloaded},
		"a read without room is overloaded":       {plain, PrimaryRead, crowded, fail, Overloaded},
		"a write that ran is never overloaded":    {script, AtMostOnceWrite, crowded, fail, TooLarge},
		"a script that does not compile failed":   {script, AtMostOnceWrite, replied("ERR Error compiling script"), fail, ScriptFailed},
	} {
		if got := next(tc.verb, tc.effect, 7, tc.outcome); got.action != tc.action || got.cause != tc.cause {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestAKeyInARefusalIsNotRepeated(t *testing.T) {
	for reply, want := range map[string]string{
		"NOPERM No permissions to access the 'secret' key":               "NOPERM the server's user may not access this key",
		"ERR unknown command 'GET', with args beginning with: 'secret' ": "ERR unknown command 'GET'",
	} {
		if got := next(Plain("GET"), PrimaryRead, 7, replied(reply)); got.err.Error() != want {
			t.Errorf("got %q, want %q", got.err, want)
		}
	}
}

func TestALongRefusedWriteKeepsMoreTimeForItsLastHop(t *testing.T) {
	for name, tc := range map[string]struct {
		effect       Kind
		waited, want time.Duration
	}{
		"a read risks nothing":     {PrimaryRead, time.Second, 10 * time.Millisecond},
		"a fresh write":            {AtMostOnceWrite, 0, 10 * time.Millisecond},
		"a write after a second":   {AtMostOnceWrite, time.Second, 100 * time.Millisecond},
		"a write after any longer": {IdempotentWrite, time.Minute, 250 * time.Millisecond},
	} {
		if got := lastChance(tc.effect, tc.waited); got != tc.want {
			t.Errorf("%s: got %v, want %v", name, got, tc.want)
		}
	}
}

func TestOddsOfBeingChosen(t *testing.T) {
	usual := weigh(noise/5, 0, false)
	for name, tc := range map[string]struct{ odds, least, most float64 }{
		"a little slower":  {weigh(noise/4, 0, false), 0.8, 1},
		"busy":             {weigh(noise/5, crowd, false), 0.1, 0.2},
		"in another zone":  {weigh(noise/5, 0, true), 0.001, 0.01},
		"25 ms for a read": {weigh(25*noise, 0, false), 0, 0.001},
	} {
		if ratio := tc.odds / usual; ratio < tc.least || ratio > tc.most {
			t.Errorf("%s: %g times the usual", name, ratio)
		}
	}
}
