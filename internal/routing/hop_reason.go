package routing

import (
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/resp"
)

// A hopReason says why a hop was made, for its span. It is zero for a first hop.
type hopReason struct {
	name string
	// cause is the first word of the error reply that led to the hop, or a word in lower case.
	cause string
}

var (
	reasonMoved = hopReason{"moved", "MOVED"}
	reasonAsk   = hopReason{"ask", "ASK"}
	reasonHedge = hopReason{"hedge", "late"}
	// reasonOrder is for commands that had to wait for earlier ones on their keys.
	reasonOrder = hopReason{"rest", "order"}

	reasonUncovered = hopReason{"retry", "uncovered"}
	reasonSilence   = hopReason{"retry", "silence"}
	reasonBlocked   = hopReason{"retry", "large_reply"} // it waited behind one
	reasonNotSent   = hopReason{"retry", "not_sent"}
)

// reasonAfter returns the reason of the hop that follows a decision on an outcome.
func reasonAfter(d decision, o outcome) hopReason {
	switch {
	case d.action == confirm:
		return hopReason{"confirm", "replica_miss"}
	case d.action == sendRest:
		return hopReason{"rest", "no_room"}
	case o.reply != nil && o.reply.Kind == resp.Error:
		return hopReason{"retry", cluster.ReplyError(o.reply.Bytes).Code()}
	case o.mayBeWrongType:
		return hopReason{"retry", "ambiguous_nil"}
	case o.isCut():
		return hopReason{"retry", "cut"}
	case !o.sent:
		return reasonNotSent
	}
	return hopReason{"retry", d.cause.String()}
}
