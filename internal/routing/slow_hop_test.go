package routing

import (
	"testing"

	"github.com/slotgate/slotgate/internal/cluster"
)

func TestCanResendUnanswered(t *testing.T) {
	key := words("k")
	read, script := modelGet.Command(PrimaryRead, key), modelScript.Command(key, nil, PrimaryRead)
	resent, ordered := read, UserCommand(words("SET k v"), key, IdempotentWrite)
	resent.retry, ordered.extra = &retryState{resent: true}, &commandExtra{queue: new(slotQueue)}
	hedged, sentThrice := read, read
	hedged.retry, sentThrice.retry = &retryState{copies: 1}, &retryState{resent: true, copies: maxCopies}
	silent, replaced := slowHop{state: cluster.Silent}, slowHop{replaced: true}

	for name, tc := range map[string]struct {
		hop     slowHop
		command Command
		want    bool
	}{
		"a write never":                                {replaced, modelSet.Command(AtMostOnceWrite, key), false},
		"an idempotent write":                          {replaced, modelSet.Command(IdempotentWrite, key), true},
		"but not if its order matters":                 {replaced, ordered, false},
		"a read":                                       {silent, read, true},
		"only once while the node may answer":          {silent, resent, false},
		"again once the node is down":                  {slowHop{state: cluster.Down}, resent, true},
		"not after a hedge, while the node may answer": {silent, hedged, false},
		"never a fourth time":                          {replaced, sentThrice, false},
		"a read behind a large reply":                  {slowHop{blocked: true}, read, true},
		"but only once":                                {slowHop{blocked: true}, resent, false},
		"no script to a node that may be running it":   {replaced, script, false},
		"a script to a node that is free":              {slowHop{replaced: true, nodeIsFree: true}, script, true},
		"no keyless script to another node":            {silent, modelScript.Command(nil, nil, PrimaryRead), false},
	} {
		if got := tc.hop.canResendUnanswered(&tc.command); got != tc.want {
			t.Errorf("%s: got %t", name, got)
		}
	}
}
