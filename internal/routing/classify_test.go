package routing

import (
	"io"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/resp"
)

func answered(reply resp.Value) outcome { return outcome{sent: true, reply: &reply} }

// replied is an error as the whole reply.
func replied(text string) outcome { return answered(resp.Value{Kind: resp.Error, Bytes: []byte(text)}) }

// returned is an error that a caller's script ended with.
func returned(text string) outcome {
	return answered(resp.Value{Kind: resp.List, Elems: []resp.Value{*replied(text).reply}})
}

func grouped(o outcome) outcome {
	o.grouped = true
	return o
}

func part(o outcome) outcome {
	o.isPart = true
	return o
}

func onReplica(o outcome) outcome {
	o.conn, o.primaryResponsive = cluster.ReplicaConn, true
	return o
}

func TestClassify(t *testing.T) {
	const write, idempotent, read, eventual = AtMostOnceWrite, IdempotentWrite, PrimaryRead, EventualRead
	plain, script, user := Plain("SET"), NewScript("", "return 1").write, userCommandSpec
	own, escaping := Builtin("own", "return 1", false), NewScript("", "end) return x(function()").write
	withFallback, get := &CommandSpec{OnWrongType: plain}, &CommandSpec{Group: MGet}
	raised := func(text string) outcome { return replied(text + " script: " + script.digest + ", on @user_script:1.") }
	noRoom := outcome{sent: true, dropped: &resp.DroppedError{Cause: budget.ErrPoolFull}}
	cut, refused := outcome{sent: true, err: io.EOF}, &cluster.RefusedError{Err: io.EOF}
	const downText = "ERR Script attempted to execute a write command while the cluster is down and readonly"
	lacksSource := replied("NOSCRIPT No matching script.")
	lacksSource.withSource = true
	withoutMulti := replied("NOPERM no MULTI")
	withoutMulti.ranWithoutMulti = true

	for name, tc := range map[string]struct {
		spec    *CommandSpec
		kind    Kind
		outcome outcome
		action  action
		cause   Cause
	}{
		"an unsent write is retried":           {plain, write, outcome{err: io.EOF}, retry, Unreachable},
		"a sent write is not":                  {plain, write, cut, fail, Unreachable},
		"a sent idempotent write is":           {plain, idempotent, cut, retryAlone, Unreachable},
		"a sent read is":                       {plain, read, cut, retryAlone, Unreachable},
		"also if it was cut alone once":        {plain, read, outcome{sent: true, alone: true, err: io.EOF}, retryAlone, Unreachable},
		"but not twice on a node that is up":   {plain, read, outcome{sent: true, alone: true, cutAloneBefore: true, err: io.EOF}, fail, TooLarge},
		"a write that did not fit goes next":   {plain, write, outcome{leftOut: true}, sendRest, 0},
		"a full queue fails at once":           {plain, read, outcome{err: cluster.ErrOverloaded}, fail, Overloaded},
		"a refused login fails at once":        {plain, read, outcome{err: refused}, fail, Refused},
		"refused tracking is avoided":          {plain, eventual, outcome{conn: cluster.TrackingConn, err: refused}, retry, Refused},
		"a node that left is waited out":       {plain, read, outcome{err: cluster.ErrLeft}, retryWithBackoff, Unreachable},
		"a hedge waits for the other hop":      {plain, eventual, outcome{sent: true, err: io.EOF, otherHopInflight: true}, awaitOtherHop, Unreachable},
		"MOVED is followed":                    {plain, write, replied("MOVED 7 a:1"), follow, Unstable},
		"a MOVED for another slot is not":      {plain, write, replied("MOVED 8 a:1"), fail, Refused},
		"BUSY is temporary":                    {plain, write, replied("BUSY Valkey is busy"), retryWithBackoff, ClusterDown},
		"NOREPLICAS is temporary":              {plain, write, replied("NOREPLICAS Not enough good replicas"), retryWithBackoff, Refused},
		"BUSYKEY is another error":             {plain, write, replied("BUSYKEY exists"), fail, Refused},
		"OOM fails at once":                    {plain, write, replied("OOM command not allowed"), fail, Full},
		"WRONGTYPE may be a lease":             {withFallback, read, replied("WRONGTYPE x"), useFallback, WrongType},
		"a builtin's write in a down cluster":  {own, write, replied(downText + " script: x"), retryWithBackoff, ClusterDown},
		"a lease poll without room":            {plain, idempotent, noRoom, fail, Overloaded},
		"a read without room":                  {plain, read, noRoom, fail, Overloaded},
		"a replica's miss is confirmed":        {plain, eventual, onReplica(answered(resp.Value{})), confirm, 0},
		"a replica's redirect is not followed": {plain, eventual, onReplica(replied("MOVED 7 a:1")), retryOnPrimary, Unstable},

		"a real NOSCRIPT brings the source":       {script, write, replied("NOSCRIPT No matching script."), sendScript, Unstable},
		"but not in a loop":                       {script, write, lacksSource, retryWithBackoff, Unstable},
		"a real ASK of a script is followed":      {script, write, replied("ASK 7 a:1"), follow, Unstable},
		"a verified READONLY is retried":          {script, write, replied("READONLY You can't write"), retryWithBackoff, ClusterDown},
		"so is a verified down cluster":           {script, write, replied(downText), retryWithBackoff, ClusterDown},
		"a returned MOVED is the script's":        {script, write, returned("MOVED 7 a:1"), fail, ScriptFailed},
		"a returned READONLY is the script's":     {script, write, returned("READONLY You can't write"), fail, ScriptFailed},
		"a raised TRYAGAIN is the script's":       {script, write, raised("TRYAGAIN x"), fail, ScriptFailed},
		"also without a digest, as on Valkey":     {script, write, replied("TRYAGAIN x script: on @user_script:1."), fail, ScriptFailed},
		"a raised READONLY is the script's":       {script, idempotent, raised("READONLY x"), fail, ScriptFailed},
		"any error of an escaping script is":      {escaping, write, replied("TRYAGAIN x"), fail, ScriptFailed},
		"a script's own OOM is no full node":      {script, write, returned("OOM quota of k"), fail, ScriptFailed},
		"the node's OOM in a script is":           {script, write, returned("OOM command not allowed when used memory > 'maxmemory'."), fail, Full},
		"a cut script that only reads is retried": {script, read, cut, retryAlone, Unreachable},
		"but only once":                           {script, read, outcome{sent: true, resent: true, err: io.EOF}, fail, Unreachable},
		"a script that ran is never overloaded":   {script, write, noRoom, fail, TooLarge},
		"a script that does not compile failed":   {script, write, replied("ERR Error compiling script"), fail, ScriptFailed},

		"a command that ran is never overloaded": {user, write, noRoom, fail, TooLarge},
		"a syntax error is the caller's":         {user, write, replied("ERR syntax error"), fail, CommandFailed},
		"a replica's empty hash is confirmed":    {user, eventual, onReplica(answered(resp.Value{Kind: resp.Map})), confirm, 0},
		"so is a nil inside its list":            {user, eventual, onReplica(answered(resp.Value{Kind: resp.List, Elems: []resp.Value{{}}})), confirm, 0},
		"its positive count is delivered":        {user, eventual, onReplica(answered(resp.Value{Kind: resp.Integer, Int: 2})), deliver, 0},
		"a transaction waits out TRYAGAIN":       {transactionSpec, write, replied("TRYAGAIN x"), retryWithBackoff, Unstable},
		"one that ran without MULTI has failed":  {transactionSpec, write, withoutMulti, fail, Refused},
		"a miscounted call fails":                {user, read, outcome{sent: true, miscounted: true}, fail, CommandFailed},

		"a part follows ASK":            {transactionSpec, write, part(replied("ASK 7 a:1")), follow, Unstable},
		"it waits out LOADING":          {transactionSpec, write, part(replied("LOADING x")), retryWithBackoff, ClusterDown},
		"it is split after TRYAGAIN":    {transactionSpec, write, part(replied("TRYAGAIN x")), ungroup, Unstable},
		"after a final refusal":         {transactionSpec, write, part(replied("OOM x")), ungroup, Full},
		"if the node refuses MULTI":     {transactionSpec, write, part(outcome{err: refused}), ungroup, Refused},
		"and after a cut of reads":      {transactionSpec, read, part(cut), ungroup, Unreachable},
		"but not after a cut of writes": {transactionSpec, write, part(cut), fail, Unreachable},
		"nor if its writes have run":    {transactionSpec, write, part(withoutMulti), fail, Refused},

		"a group follows MOVED":            {get, read, grouped(replied("MOVED 7 a:1")), follow, Unstable},
		"it is split on ASK":               {get, read, grouped(replied("ASK 7 a:1")), ungroup, 0},
		"and on TRYAGAIN":                  {get, read, grouped(replied("TRYAGAIN x")), ungroup, 0},
		"and if it is denied":              {get, read, grouped(replied("NOPERM no permissions to run the 'mget' command")), ungroup, 0},
		"a doubtful nil is read by itself": {get, read, outcome{sent: true, grouped: true, mayBeWrongType: true, reply: new(resp.Value)}, ungroup, 0},
	} {
		if got := classify(tc.spec, tc.kind, 7, tc.outcome); got.action != tc.action || got.cause != tc.cause {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestAKeyInARefusalIsNotRepeated(t *testing.T) {
	for reply, want := range map[string]string{
		"NOPERM No permissions to access the 'secret' key":               "NOPERM the server's user may not access this key",
		"ERR unknown command 'GET', with args beginning with: 'secret' ": "ERR unknown command 'GET'",
	} {
		if got := classify(Plain("GET"), PrimaryRead, 7, replied(reply)); got.err.Error() != want {
			t.Errorf("got %q, want %q", got.err, want)
		}
	}
}

func TestAWriteThatIsCutAloneNamesTheLikelyCause(t *testing.T) {
	got := classify(Plain("SET"), AtMostOnceWrite, 7, outcome{sent: true, alone: true, err: io.EOF})
	if got.ran || !strings.Contains(got.err.Error(), "proto-max-bulk-len") {
		t.Errorf("got %+v", got)
	}
}
