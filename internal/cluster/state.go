package cluster

// A State is how well a node answers.
type State uint32

// The states, from best to worst.
const (
	Up         State = iota
	Connecting       // a first dial, or the first after a cut, is under way
	Silent           // replies are late
	Suspect          // replies are so late that the connection takes no new work
	Down             // dials fail
	Idle             // nothing has needed a connection yet
)

func (s State) String() string {
	return [...]string{"up", "connecting", "silent", "suspect", "down", "idle"}[s]
}
