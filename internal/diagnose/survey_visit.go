package diagnose

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// A Visit is what was learned at one address.
type Visit struct {
	Addr topology.Addr
	// Err says why the visit failed or was cut short.
	Err error
	// Unanswered holds the error of each command that the node rejected.
	Unanswered map[string]error

	// AnsweredAs is the ID that the node at Addr gave.
	AnsweredAs string
	// Stranger is set if that node is not part of the cluster.
	Stranger bool
	Replica  bool // its role in HELLO
	Report   *topology.Report
	Info     Info // INFO and CLUSTER INFO
	Latency  time.Duration

	// These come from further queries.
	Config  map[string]string
	Slowlog []SlowCommand
	Denied  []Right

	database int
	members  []topology.ListedNode
	moves    []move
}

// Info is the fields of INFO by name.
type Info map[string]string

// Int returns a field that is a number, or else 0.
func (i Info) Int(field string) int64 {
	n, _ := strconv.ParseInt(i[field], 10, 64)
	return n
}

// Keys returns how many keys the node holds in the served database, and how many of them expire.
func (v *Visit) Keys() (all, expiring int64) {
	db := Info(resp.ParseInfo(strings.NewReplacer(",", "\n", "=", ":").Replace(v.Info["db"+strconv.Itoa(v.database)])))
	return db.Int("keys"), db.Int("expires")
}

// A SlowCommand is an entry of a node's slow log. Its arguments are left out,
// since they hold callers' data.
type SlowCommand struct {
	Name string
	At   time.Time
	Took time.Duration
}

// A Query fills in a part of a Visit.
type Query func(context.Context, *visitor)

// A visitor runs the queries of a Visit.
type visitor struct {
	*Visit
	session *cluster.SyncConn
}

// run runs each query with a timeout of its own, until the node stops answering.
func (v *Visit) run(ctx context.Context, dialer *cluster.Dialer, queries ...Query) {
	v.Unanswered, v.database = map[string]error{}, dialer.Database
	session, err := dialer.Dial(ctx, v.Addr)
	if err != nil {
		v.Err = err
		return
	}
	defer session.Close()
	v.Replica = session.IsReplica()
	for _, ask := range queries {
		ctx, cancel := context.WithTimeout(ctx, dialer.Timeout)
		ask(ctx, &visitor{v, session})
		cancel()
	}
	for _, m := range v.members {
		dialer.NoteHostname(m.Addr, m.Hostname)
	}
	dialer.NoteHostnames(v.Report)
}

// do runs command, whose words name it in Unanswered. A failure gives Null.
func (in *visitor) do(ctx context.Context, command string, args ...string) resp.Value {
	if in.Err != nil {
		return resp.Value{}
	}
	reply, err := in.session.Do(ctx, append(strings.Fields(command), args...)...)
	in.note(command, err)
	return reply
}

// note records err: in Unanswered if only that command failed, and otherwise in Err.
func (in *visitor) note(command string, err error) {
	var reply cluster.ReplyError
	switch replied := errors.As(err, &reply); {
	case err == nil:
	case reply.Code() == "BUSY", reply.Code() == "LOADING", !replied && !cluster.IsRefused(err):
		in.Err = err
	default:
		in.Unanswered[command] = err
	}
}

func askMembers(ctx context.Context, in *visitor) {
	reply := in.do(ctx, "CLUSTER NODES")
	members := parseMembers(reply.Text())
	if in.Report != nil && len(in.Report.Shards) > 0 {
		id := in.Report.IDs[in.Report.Shards[0].Primary]
		if !slices.ContainsFunc(members, func(m topology.ListedNode) bool { return m.ID == id }) {
			return // The embedded store of slotgate dev gives IDs here that match nothing.
		}
	}
	in.members = members
	for _, m := range members {
		if m.Myself {
			in.AnsweredAs, in.moves = m.ID, movesOf(m)
		}
	}
}

func askView(ctx context.Context, in *visitor) {
	if in.Err != nil {
		return
	}
	view, err := in.session.Report(ctx)
	in.note("CLUSTER SLOTS", err)
	in.Report = view
}

func askInfo(ctx context.Context, in *visitor) {
	info := in.do(ctx, "INFO")
	state := in.do(ctx, "CLUSTER INFO")
	in.Info = resp.ParseInfo(info.Text() + "\n" + state.Text())
}

// askLatency times a PING. An error reply measures the round trip just as well.
func askLatency(ctx context.Context, in *visitor) {
	start := time.Now()
	in.do(ctx, "PING")
	in.Latency = time.Since(start)
}

// Settings asks for the Config that INFO does not show.
func Settings(ctx context.Context, in *visitor) {
	reply := in.do(ctx, "CONFIG GET", "cluster-require-full-coverage", "maxmemory-clients", "slowlog-log-slower-than")
	in.Config = map[string]string{}
	for i := 1; i < len(reply.Elems); i += 2 {
		in.Config[reply.Elems[i-1].Text()] = reply.Elems[i].Text()
	}
}

// Slowlog asks for as much of the slow log as a node keeps by default.
func Slowlog(ctx context.Context, in *visitor) {
	reply := in.do(ctx, "SLOWLOG GET", "128")
	for _, entry := range reply.Elems {
		// An entry is an ID, a time, microseconds and the command's words.
		if e := entry.Elems; len(e) >= 4 && len(e[3].Elems) > 0 {
			in.Slowlog = append(in.Slowlog, SlowCommand{
				Name: e[3].Elems[0].Text(), At: time.Unix(e[1].Int, 0), Took: time.Duration(e[2].Int) * time.Microsecond,
			})
		}
	}
}
