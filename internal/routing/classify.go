package routing

import (
	"errors"
	"fmt"
	"strings"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// An outcome is what became of a command on one hop.
type outcome struct {
	from    topology.Addr
	reply   *resp.Value // nil if none came, or if it was dropped
	dropped *resp.DroppedError
	sent    bool
	resent  bool  // it had been sent before, and got no reply then either
	err     error // why no reply came
}

// An action is what to do about an outcome.
type action uint8

const (
	deliver    action = iota // the reply is the result
	fail                     // give up
	resend                   // route it again at once
	pause                    // route it again after a while
	follow                   // go where the redirect points
	sendSource               // send the script itself, to the same node
	fallBack                 // use the verb's OnWrongType
)

// A step is an action, with the error to report if it is the last.
type step struct {
	action   action
	redirect topology.Redirect
	cause    Cause
	err      error
}

// next returns the step that follows o. It is where a write is kept from
// running twice: a command goes out again only if it was never sent, if the
// node refused it before running it, or if its effect allows it.
func next(verb *CommandSpec, effect Kind, slot topology.Slot, o outcome) step {
	switch {
	case o.dropped != nil && errors.Is(o.dropped, budget.ErrPoolFull) && (!effect.writes() || !verb.foreign):
		return step{action: fail, cause: Overloaded, err: o.dropped}
	case o.dropped != nil && errors.Is(o.dropped, budget.ErrExceeded):
		return step{action: fail, cause: TooLarge, err: errResponseSize}
	case o.dropped != nil:
		return step{action: fail, cause: TooLarge, err: o.dropped}
	case o.reply == nil:
		return afterSilence(verb, effect, o)
	case o.reply.Kind == resp.Error:
		return afterError(verb, slot, cluster.ReplyError(o.reply.Bytes), o.from)
	case verb.foreign && len(o.reply.Elems) > 0 && o.reply.Elems[0].Kind == resp.Error:
		return afterScriptError(verb, cluster.ReplyError(o.reply.Elems[0].Bytes))
	}
	return step{action: deliver}
}

var errResponseSize = errors.New("the response would pass its size limit (--max-response-size)")

func afterSilence(verb *CommandSpec, effect Kind, o outcome) step {
	switch {
	case errors.Is(o.err, cluster.ErrOverloaded):
		return step{action: fail, cause: Overloaded, err: o.err}
	case cluster.IsRefused(o.err):
		return step{action: fail, cause: Refused, err: o.err}
	case o.sent && effect == AtMostOnceWrite:
		return step{action: fail, cause: Unreachable, err: o.err}
	case o.sent && o.resent && verb.foreign: // The script may be what brings nodes down.
		return step{action: fail, cause: Unreachable, err: o.err}
	case errors.Is(o.err, cluster.ErrLeft):
		return step{action: pause, cause: Unreachable, err: o.err}
	}
	// The node's queue does the waiting, until there is a connection again.
	return step{action: resend, cause: Unreachable, err: o.err}
}

func afterError(verb *CommandSpec, slot topology.Slot, err cluster.ReplyError, from topology.Addr) step {
	code, text := err.Code(), string(err)
	// The node appends the digest to an error that was raised while a script ran.
	if verb.foreign && (code == "ERR" || strings.Contains(text, verb.digest)) {
		return afterScriptError(verb, err)
	}
	switch code {
	case "OOM":
		return step{action: fail, cause: Full, err: err}
	case "NOREPLICAS", "MISCONF":
		return step{action: fail, cause: Refused, err: err}
	case "MOVED", "ASK":
		if redirect, ok := topology.ParseRedirect(text, from); ok && redirect.Slot == slot {
			return step{action: follow, redirect: redirect, cause: Unstable, err: err}
		}
	case "NOSCRIPT":
		if verb.source != nil {
			return step{action: sendSource, cause: Unstable, err: err}
		}
	case "TRYAGAIN":
		return step{action: pause, cause: Unstable, err: err}
	case "CLUSTERDOWN", "LOADING", "BUSY", "MASTERDOWN", "READONLY":
		return step{action: pause, cause: ClusterDown, err: err}
	case "WRONGTYPE":
		if verb.OnWrongType != nil {
			return step{action: fallBack, cause: WrongType, err: unscripted(text)}
		}
		return step{action: fail, cause: WrongType, err: unscripted(text)}
	case "NOPERM":
		// Newer nodes quote the key, which must stay out of logs.
		if strings.HasSuffix(text, "' key") {
			err = "NOPERM the server's user may not access this key"
		}
	case "ERR":
		switch {
		case strings.Contains(text, "not an integer"), strings.Contains(text, "would overflow"):
			return step{action: fail, cause: WrongType, err: unscripted(text)}
		case strings.HasPrefix(text, "ERR unknown command"):
			// The rest repeats the key and the value.
			text, _, _ = strings.Cut(text, ", with args beginning with")
			err = cluster.ReplyError(text)
		case strings.Contains(text, "non local key"):
			// The key expired in a migrating slot just as a builtin began.
			return step{action: pause, cause: Unstable, err: unscripted(text)}
		}
	}
	if verb.foreign && code != "NOPERM" && code != "NOAUTH" {
		return afterScriptError(verb, err)
	}
	return step{action: fail, cause: Refused, err: err}
}

// writeRefusals are how a node turns down the first write of a script.
var writeRefusals = map[string]Cause{
	"OOM command not allowed":             Full,
	"NOREPLICAS Not enough good replicas": Refused,
	"MISCONF Errors writing":              Refused,
	"MISCONF Redis is configured":         Refused,
	"MISCONF Valkey is configured":        Refused,
}

// afterScriptError never sends a script again, whatever its error says.
func afterScriptError(verb *CommandSpec, err cluster.ReplyError) step {
	for words, cause := range writeRefusals {
		if strings.HasPrefix(string(err), words) {
			return step{action: fail, cause: cause, err: err}
		}
	}
	if verb.label != verb.digest {
		return step{action: fail, cause: ScriptFailed, err: fmt.Errorf("script %q: %w", verb.label, err)}
	}
	return step{action: fail, cause: ScriptFailed, err: err}
}

// unscripted drops the position in a builtin script, which means nothing to a caller.
func unscripted(text string) cluster.ReplyError {
	text, _, _ = strings.Cut(text, " script: ")
	return cluster.ReplyError(text)
}
