package cluster

// Hedged reads are limited to one for every readsPerHedge reads of a node, so
// that a slow cluster does not get twice the load.
const (
	readsPerHedge  = 20
	maxHedgeCredit = 16 * readsPerHedge
)

// EarnHedge counts a read that could be hedged.
func (n *Node) EarnHedge() {
	if n.hedges.Load() < maxHedgeCredit {
		n.hedges.Add(1)
	}
}

// SpendHedge reports whether a read that waits for the node may be hedged, and
// if so uses up the credit for it.
func (n *Node) SpendHedge() bool {
	if n.hedges.Add(-readsPerHedge) < 0 {
		n.hedges.Add(readsPerHedge)
		return false
	}
	return true
}
