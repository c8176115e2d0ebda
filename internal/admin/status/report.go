package status

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/stats"
)

// A Report is all that the page shows, and the body of /status.json.
type Report struct {
	Version string    `json:"version"`
	At      time.Time `json:"at"`
	Started time.Time `json:"started"`
	Verdict Verdict   `json:"verdict"`
	// Open says why the gRPC port is open to callers, if it is.
	Open []string `json:"open,omitempty"`

	// Warnings are the troubles of the server itself, such as a file that cannot be reloaded.
	Warnings []Verdict `json:"warnings,omitempty"`
	Scripts  []Script  `json:"scripts,omitempty"`

	Shards []Shard `json:"shards"`
	// Targets are the nodes outside the topology that redirects have named.
	Targets   []Node `json:"targets"`
	Uncovered Slots  `json:"uncovered"`
	// TopologyError says why no topology can be read now.
	TopologyError string `json:"topology_error,omitempty"`
	// SeedConflict names the clusters behind the seeds, if there are several.
	SeedConflict string      `json:"seed_conflict,omitempty"`
	Migrations   []Migration `json:"migrations"`
	// MigrationsError says why Migrations may be incomplete.
	MigrationsError string `json:"migrations_error,omitempty"`

	Traffic Traffic `json:"traffic"`
	// Callers are those of the callers file, the busiest first.
	Callers        []Caller `json:"callers,omitempty"`
	InflightCalls  int64    `json:"inflight_calls"`
	NearCacheBytes *uint64  `json:"near_cache_bytes,omitempty"`
	// Tracking is nil if local caches are off.
	Tracking *Tracking `json:"tracking,omitempty"`
	Events   []Event   `json:"events"`
	HotSlots []Spot    `json:"hot_slots"`
	// HotKeys is nil unless keys may be named.
	HotKeys []Spot `json:"hot_keys,omitzero"`
}

// Tracking describes the keys that callers keep in their local caches.
type Tracking struct {
	Keys  int   `json:"keys"`
	Bytes int64 `json:"bytes"`
}

// Slots are a set of slots.
type Slots struct {
	Count  int                `json:"count"`
	Ranges [][2]topology.Slot `json:"ranges"` // the first and the last, both included
}

// A Shard is a primary, its replicas and their slots.
type Shard struct {
	Slots    Slots  `json:"slots"`
	Primary  Node   `json:"primary"`
	Replicas []Node `json:"replicas"`
}

// A Node is a node as this server sees it.
type Node struct {
	Addr        string `json:"addr"`
	Dials       string `json:"dials,omitempty"` // if it is remapped
	Role        string `json:"role"`
	State       string `json:"state"`
	Unreachable bool   `json:"unreachable"`
	// AnsweredBy is "stranger" or "replica" while the wrong node answers at Addr.
	AnsweredBy string      `json:"answered_by,omitempty"`
	Traffic    NodeTraffic `json:"traffic"`
	// LatencyMillis is the recent average, or the wait of the oldest command.
	LatencyMillis float64  `json:"latency_ms"`
	QueueCalls    int64    `json:"queue_calls"`
	QueueBytes    int64    `json:"queue_bytes"`
	LastError     *Failure `json:"last_error"`
}

// A Failure is something that went wrong with a node.
type Failure struct {
	At   time.Time `json:"at"`
	Text string    `json:"text"`
	// Code is the first word of the node's error reply, if it was one.
	Code string `json:"code,omitempty"`
}

// A Migration is a slot that is being moved.
type Migration struct {
	Slot topology.Slot `json:"slot"`
	From string        `json:"from"`
	To   string        `json:"to"`
	// Atomic is set if the slot moves at once, and not key by key.
	Atomic bool `json:"atomic,omitempty"`
}

// A Spot is a slot or a key that gets many commands.
type Spot struct {
	Slot      topology.Slot `json:"slot"`
	Key       *string       `json:"key,omitempty"`
	PerSecond float64       `json:"per_second"` // estimated from a sample
}

const maxSpots = 8

func (p *Page) report() Report {
	round := p.migrations.get()
	sources, view := p.sources, p.sources.Cluster.View()
	r := Report{
		Version: sources.Version, At: time.Now(), Started: p.started, Open: sources.OpenBecause,
		Shards: p.shards(view), Targets: []Node{}, Uncovered: slotsOf(view.Slots(-1)),
		TopologyError: errorText(sources.Cluster.Discovery().Err),
		SeedConflict:  errorText(sources.Cluster.Discovery().SeedConflict),
		Migrations:    []Migration{}, MigrationsError: errorText(round.refusal),
		Traffic: p.sampler.traffic(), Callers: p.sampler.callerTraffic(), Events: sources.Events.newestFirst(),
	}
	for _, n := range sources.Cluster.Nodes() {
		if node := p.node(view, n); node.Role == "target" {
			r.Targets = append(r.Targets, node)
		}
	}
	for _, m := range round.migrations {
		r.Migrations = append(r.Migrations, Migration{m.Slot, printable(m.From.String()), printable(m.To.String()), m.Atomic})
	}
	r.InflightCalls, _ = sources.Service.Inflight()
	if sources.Near != nil {
		r.NearCacheBytes = new(sources.Near.Bytes())
	}
	if sources.Tracking != nil {
		stats := sources.Tracking.Stats()
		r.Tracking = &Tracking{stats.Keys, stats.Bytes}
	}
	slots, keys := sources.Heat.Hottest(maxSpots)
	r.HotSlots = p.spots(slots)
	if sources.Heat.Keys {
		r.HotKeys = p.spots(keys)
	}
	r.Scripts, r.Warnings = scriptsOf(sources.Service), append(fileWarnings(sources.Files.States(), r.At), p.sampler.warnings()...)
	r.Verdict = r.verdict()
	return r
}

// shards orders the shards by their longest ranges, so that a shard keeps its
// place and its colour when a few slots move.
func (p *Page) shards(view *cluster.View) []Shard {
	shards := make([]Shard, len(view.Members))
	for i := range shards {
		shards[i] = p.shard(view, i)
	}
	home := func(s Shard) topology.Slot {
		return slices.MaxFunc(s.Slots.Ranges, func(a, b [2]topology.Slot) int { return cmp.Compare(a[1]-a[0], b[1]-b[0]) })[0]
	}
	slices.SortFunc(shards, func(a, b Shard) int { return cmp.Compare(home(a), home(b)) })
	return shards
}

func (p *Page) shard(view *cluster.View, index int) Shard {
	members := view.Members[index]
	shard := Shard{Slots: slotsOf(view.Slots(index)), Primary: p.node(view, members.Primary), Replicas: []Node{}}
	for _, replica := range members.Replicas {
		shard.Replicas = append(shard.Replicas, p.node(view, replica))
	}
	return shard
}

func slotsOf(ranges []topology.Range) Slots {
	slots := Slots{Ranges: make([][2]topology.Slot, len(ranges))}
	for i, r := range ranges {
		slots.Count += r.Len()
		slots.Ranges[i] = [2]topology.Slot{r.First, r.Last}
	}
	return slots
}

func (p *Page) node(view *cluster.View, n *cluster.Node) Node {
	state, waiting, now := n.State(), n.Waiting(), time.Now()
	node := Node{
		Addr: printable(n.Addr.String()), Role: view.Role(n.Addr), State: state.String(),
		Unreachable: state.Failed(),
		Traffic:     p.sampler.nodeTraffic(n),
		QueueCalls:  waiting.Calls, QueueBytes: waiting.Bytes,
	}
	if state <= cluster.Silent {
		node.LatencyMillis = millis(max(n.Delay(cluster.ReadConn, now), n.Delay(cluster.ReplicaConn, now)))
	}
	if cause := n.Failure(); errors.Is(cause, cluster.ErrReplica) {
		node.AnsweredBy = "replica"
	} else if cluster.IsWrongNode(cause) {
		node.AnsweredBy = "stranger"
	}
	if n.DialAddr != n.Addr {
		node.Dials = printable(n.DialAddr.String())
	}
	if last := n.Stats.LastFailure.Load(); last != nil {
		node.LastError = &Failure{At: last.At, Text: errorText(last.Err)}
		if reply, ok := errors.AsType[cluster.ReplyError](last.Err); ok {
			node.LastError.Code = printable(reply.Code())
		}
	}
	return node
}

func (p *Page) spots(hottest []stats.HotEntry) []Spot {
	spots, seconds := make([]Spot, len(hottest)), p.sampler.hotKeySpan()
	for i, spot := range hottest {
		spots[i] = Spot{Slot: spot.Slot, PerSecond: rounded(spot.Count / seconds)}
		if spot.Key != nil {
			spots[i].Key = new(printable(string(spot.Key)))
		}
	}
	return spots
}

// errorText returns the text of err, which may be nil.
func errorText(err error) string {
	if err == nil {
		return ""
	}
	return printable(err.Error())
}
