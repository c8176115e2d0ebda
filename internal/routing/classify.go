package routing

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// An outcome is what happened to a command on one hop.
type outcome struct {
	from topology.Addr
	conn cluster.ConnKind

	// At most one of these is set.
	reply      *resp.Value
	dropped    *resp.DroppedError // a reply came, but was past a limit
	leftOut    bool               // the hop had no room for the command
	miscounted bool               // the node sent its call more or fewer replies than commands

	// If none is set, err says why no reply came.
	err    error
	sent   bool // a byte of the command was written
	resent bool // it had been sent before, and got no reply then either
	alone  bool // the connection carried nothing else
	isPart bool // it is the transaction of a slotQueue
	// cutAloneBefore is set if that has happened before, and the node's first
	// connection has stayed up since.
	cutAloneBefore bool

	withSource      bool // it was sent with its script's source
	grouped         bool // it was sent as part of a multi-key command
	mayBeWrongType  bool // MGET answered nil, but more keys exist than it found
	ranWithoutMulti bool // the node refused MULTI, and ran commands of the transaction

	otherHopInflight  bool // the command is hedged, and the other hop has not come back
	primaryResponsive bool // the slot's primary can be asked in place of a replica
}

// isCut reports whether the command was sent, and its connection failed before the reply.
func (o *outcome) isCut() bool { return o.sent && o.reply == nil && o.dropped == nil && !o.miscounted }

// An action is what to do about an outcome.
type action uint8

const (
	deliver          action = iota // the reply is the result
	fail                           // give up
	awaitOtherHop                  // let the other hop of a hedged read decide
	retry                          // send it again now
	retryWithBackoff               // send it again after a delay
	retryAlone                     // send it again now, apart from other commands
	retryOnPrimary                 // send it to the primary
	confirm                        // the same, because a replica may have missed the key
	follow                         // go where the redirect points
	sendRest                       // send it in the next hop
	sendScript                     // send the script's source to the same node
	ungroup                        // send it as a single-key command, or its parts one at a time
	useFallback                    // send its spec's OnWrongType
)

// A decision is an action, and the error to report if the command gets no further.
type decision struct {
	action   action
	redirect topology.Redirect
	cause    Cause
	err      error
	// ran is set if the error describes a run of the command. Its outcome is then
	// known, even if an earlier attempt went unanswered.
	ran bool
	// groupDenied is set if the server's user may not run the multi-key command.
	groupDenied bool
}

// classify decides what follows an outcome. It is pure, and it is what keeps a
// write from running twice: a command is sent again only if it was never sent, if
// the node refused it before running it, or if its Kind allows it.
func classify(spec *CommandSpec, kind Kind, slot topology.Slot, o outcome) decision {
	d := classifyOutcome(spec, kind, slot, o)
	failed := d.action == fail || d.action == retry || d.action == retryWithBackoff || d.action == retryAlone
	switch {
	case failed && o.otherHopInflight:
		d.action = awaitOtherHop
	case (failed || d.action == follow) && o.conn == cluster.ReplicaConn && o.primaryResponsive:
		d.action = retryOnPrimary // A replica's errors and redirects may be stale.
	case o.conn == cluster.TrackingConn && !o.sent && d.cause == Refused:
		d.action = retry // The node refuses CLIENT TRACKING, so the next pick avoids it.
	case o.isPart && mayWorkOneByOne(kind, d, o):
		d.action = ungroup
	}
	return d
}

// mayWorkOneByOne reports whether the commands of a transaction should be sent one at a
// time: after a cut, after TRYAGAIN, and after a final refusal if no write has run.
func mayWorkOneByOne(kind Kind, d decision, o outcome) bool {
	if d.action != fail {
		return d.action == retryAlone || d.action == retryWithBackoff && d.cause == Unstable
	}
	return o.reply != nil && (!o.ranWithoutMulti || !kind.writes()) || !o.sent && d.cause == Refused
}

// classifyOutcome decides as if no other node or connection could take the command.
func classifyOutcome(spec *CommandSpec, kind Kind, slot topology.Slot, o outcome) decision {
	switch {
	case o.leftOut:
		return decision{action: sendRest}
	case o.miscounted:
		return decision{action: fail, cause: CommandFailed, err: errMiscounted}
	case o.dropped != nil:
		return classifyDropped(spec, kind, o.dropped)
	case o.reply == nil:
		return classifyNoReply(spec, kind, o)
	case o.reply.Kind == resp.Error && o.grouped:
		return classifyGroupError(spec, slot, o)
	case o.ranWithoutMulti:
		return decision{action: fail, cause: Refused, err: cluster.ReplyError(o.reply.Bytes)}
	case o.reply.Kind == resp.Error:
		return backOffIfScriptWasSent(classifyError(spec, slot, cluster.ReplyError(o.reply.Bytes), o.from), o)
	case spec.class == userScript && len(o.reply.Elems) > 0 && o.reply.Elems[0].Kind == resp.Error:
		return classifyScriptError(spec, cluster.ReplyError(o.reply.Elems[0].Bytes))
	case o.mayBeWrongType:
		return decision{action: ungroup}
	case o.conn == cluster.ReplicaConn && o.primaryResponsive && mayBeFalseMiss(spec, o.reply):
		return decision{action: confirm}
	}
	return decision{action: deliver}
}

// mayBeFalseMiss reports whether reply is what a node answers for an absent key.
// A replica also answers that for a key that has migrated to another node.
func mayBeFalseMiss(spec *CommandSpec, reply *resp.Value) bool {
	if spec.class != userCommand {
		return reply.Kind == resp.Null
	}
	switch reply.Kind {
	case resp.Integer, resp.Boolean:
		return reply.Int <= 0 // As from EXISTS, HLEN or TTL.
	case resp.String, resp.Status:
		return len(reply.Bytes) == 0 || reply.Kind == resp.Status && reply.Text() == "none"
	case resp.List, resp.Map:
		return len(reply.Elems) == 0 || slices.ContainsFunc(reply.Elems, func(e resp.Value) bool { return mayBeFalseMiss(spec, &e) })
	}
	return reply.Kind == resp.Null
}

// classifyDropped decides on a reply that came, and was not kept for that cause.
func classifyDropped(spec *CommandSpec, kind Kind, dropped error) decision {
	switch {
	// OVERLOADED says that nothing ran. Among builtin writes, only a lease poll can
	// have a long reply, and it then has changed nothing.
	case errors.Is(dropped, budget.ErrPoolFull) && (!kind.writes() || spec.class == builtin):
		return decision{action: fail, cause: Overloaded, err: dropped}
	case errors.Is(dropped, budget.ErrExceeded):
		return decision{action: fail, cause: TooLarge, err: errResponseSize, ran: true}
	}
	return decision{action: fail, cause: TooLarge, err: dropped, ran: true}
}

const nodeLimitsHint = "a node does that when a reply passes its client-output-buffer-limit or maxmemory-clients, " +
	"or a request its proto-max-bulk-len or client-query-buffer-limit"

func classifyNoReply(spec *CommandSpec, kind Kind, o outcome) decision {
	err := o.err
	if o.sent && o.alone {
		err = fmt.Errorf("%w while it carried only this command; %s", err, nodeLimitsHint)
	}
	switch {
	case errors.Is(err, cluster.ErrOverloaded):
		return decision{action: fail, cause: Overloaded, err: err}
	case cluster.IsRefused(err):
		return decision{action: fail, cause: Refused, err: err}
	case o.sent && kind == AtMostOnceWrite:
		return decision{action: fail, cause: Unreachable, err: err}
	case o.sent && o.resent && spec.class == userScript: // The script may be what crashes nodes.
		return decision{action: fail, cause: Unreachable, err: err}
	case o.sent && o.cutAloneBefore:
		return decision{action: fail, cause: TooLarge, err: err}
	case errors.Is(err, cluster.ErrLeft):
		return decision{action: retryWithBackoff, cause: Unreachable, err: err}
	case o.sent: // The command may have caused the cut.
		return decision{action: retryAlone, cause: Unreachable, err: err}
	}
	// No backoff is needed: it waits in the node's queue until there is a connection.
	return decision{action: retry, cause: Unreachable, err: err}
}

// backOffIfScriptWasSent backs off if a node lacks the script that it was just sent.
func backOffIfScriptWasSent(d decision, o outcome) decision {
	if d.action == sendScript && o.withSource {
		d.action = retryWithBackoff
	}
	return d
}

// classifyGroupError keeps the decisions that hold for each key of the group. For
// any other error, the single commands find out which keys it concerns.
func classifyGroupError(spec *CommandSpec, slot topology.Slot, o outcome) decision {
	err := cluster.ReplyError(o.reply.Bytes)
	d := backOffIfScriptWasSent(classifyError(spec.Group.spec, slot, err, o.from), o)
	if d.action == follow && !d.redirect.Ask || d.action == sendScript || d.cause == ClusterDown {
		return d
	}
	denied := err.Code() == "NOPERM" && strings.Contains(string(err), "command") || strings.HasPrefix(string(err), "ERR unknown command")
	return decision{action: ungroup, groupDenied: denied || o.ranWithoutMulti}
}

// isNotServing reports whether an error code means that the node cannot run the
// command now, but may soon.
func isNotServing(code string) bool {
	return code == "CLUSTERDOWN" || code == "LOADING" || code == "BUSY" || code == "MASTERDOWN" || code == "READONLY"
}

// classifyError decides on an error that is the whole reply.
func classifyError(spec *CommandSpec, slot topology.Slot, err cluster.ReplyError, from topology.Addr) decision {
	code, text := err.Code(), string(err)
	// Redis and Valkey append the position to an error that a running script raised.
	if spec.class == userScript && (spec.escapes || strings.Contains(text, " script: ")) {
		return classifyScriptError(spec, err)
	}
	switch {
	case isNotServing(code), spec.source != nil && code == "ERR" && strings.Contains(text, "while the cluster is down"):
		return decision{action: retryWithBackoff, cause: ClusterDown, err: stripScriptLocation(text)}
	case code == "MOVED", code == "ASK":
		if redirect, ok := topology.ParseRedirect(text, from); ok && redirect.Slot == slot {
			return decision{action: follow, redirect: redirect, cause: Unstable, err: err}
		}
	case code == "TRYAGAIN":
		return decision{action: retryWithBackoff, cause: Unstable, err: err}
	case code == "NOSCRIPT" && spec.source != nil:
		return decision{action: sendScript, cause: Unstable, err: err}
	case code == "NOREPLICAS": // After a failover, the replicas need a moment to reconnect.
		return decision{action: retryWithBackoff, cause: Refused, err: err}
	case code == "OOM":
		return decision{action: fail, cause: Full, err: err}
	case code == "WRONGTYPE" && spec.OnWrongType != nil:
		return decision{action: useFallback, cause: WrongType, err: stripScriptLocation(text)}
	case code == "WRONGTYPE":
		return decision{action: fail, cause: WrongType, err: stripScriptLocation(text), ran: true}
	case code == "NOPERM" && strings.HasSuffix(text, "' key"): // Newer nodes quote the key, which must stay out of logs.
		return decision{action: fail, cause: Refused, err: cluster.ReplyError("NOPERM the server's user may not access this key")}
	case code == "NOPERM", code == "NOAUTH", code == "MISCONF":
		return decision{action: fail, cause: Refused, err: err}
	}
	switch spec.class {
	case userScript:
		return classifyScriptError(spec, err)
	case userCommand, transaction:
		return decision{action: fail, cause: CommandFailed, err: err}
	}
	return classifyBuiltinError(text)
}

func classifyBuiltinError(text string) decision {
	switch {
	case !strings.HasPrefix(text, "ERR "):
	case strings.Contains(text, "not an integer"), strings.Contains(text, "would overflow"):
		return decision{action: fail, cause: WrongType, err: stripScriptLocation(text), ran: true}
	case strings.HasPrefix(text, "ERR unknown command"):
		// The rest repeats the key and the value.
		text, _, _ = strings.Cut(text, ", with args beginning with")
	case strings.Contains(text, "non local key"):
		// The key expired in a migrating slot just as the script began.
		return decision{action: retryWithBackoff, cause: Unstable, err: stripScriptLocation(text)}
	}
	return decision{action: fail, cause: Refused, err: cluster.ReplyError(text)}
}

// writeRefusals are the errors with which a node refuses a script's first write.
var writeRefusals = map[string]Cause{
	"OOM command not allowed":             Full,
	"NOREPLICAS Not enough good replicas": Refused,
	"MISCONF Errors writing":              Refused,
	"MISCONF Redis is configured":         Refused,
	"MISCONF Valkey is configured":        Refused,
}

// classifyScriptError decides on an error that a caller's script may have chosen.
// The script is never sent again, whatever the error says.
func classifyScriptError(spec *CommandSpec, err cluster.ReplyError) decision {
	for prefix, cause := range writeRefusals {
		if strings.HasPrefix(string(err), prefix) {
			return decision{action: fail, cause: cause, err: err}
		}
	}
	if spec.named {
		return decision{action: fail, cause: ScriptFailed, err: fmt.Errorf("script %q: %w", spec.label, err), ran: true}
	}
	return decision{action: fail, cause: ScriptFailed, err: err, ran: true}
}

// stripScriptLocation removes the position in a builtin script, which means
// nothing to a caller.
func stripScriptLocation(text string) cluster.ReplyError {
	text, _, _ = strings.Cut(text, " script: ")
	return cluster.ReplyError(text)
}
