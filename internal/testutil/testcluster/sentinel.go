package testcluster

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/dev/localcluster"
	"github.com/slotgate/slotgate/internal/dev/subprocess"
	"github.com/slotgate/slotgate/internal/resp"
)

// PrimaryName is the name under which the sentinels of a test monitor their primary.
const PrimaryName = "cache"

// ReplicateFrom makes a standalone node a replica of primary, and waits for its copy.
func (n *Node) ReplicateFrom(primary *Node) {
	n.t.Helper()
	host, port, _ := net.SplitHostPort(primary.Addr)
	n.Do("REPLICAOF", host, port)
	Eventually(n.t, "the replica to sync", func() bool { return n.Info("master_link_status") == "up" })
}

// A Sentinel is one real sentinel process.
type Sentinel struct {
	Addr string

	t        testing.TB
	password string
	process  *subprocess.Process
}

// SentinelOptions describe the sentinels of a test.
type SentinelOptions struct {
	Count        int
	Password     string // of the sentinels
	NodePassword string
	Config       []string // further lines of each sentinel's configuration
}

// StartSentinels starts sentinels that monitor primary, and waits until each knows
// the others and all replicas. A primary that is silent for 1 s counts as down.
func StartSentinels(t testing.TB, primary *Node, options SentinelOptions) []*Sentinel {
	t.Helper()
	config := []string{
		"bind 127.0.0.1",
		fmt.Sprintf("sentinel monitor %s 127.0.0.1 %d %d", PrimaryName, primary.Port, options.Count/2+1),
		"sentinel down-after-milliseconds " + PrimaryName + " 1000",
		"sentinel failover-timeout " + PrimaryName + " 2000", // A split vote is repeated after twice this.
	}
	if options.Password != "" {
		config = append(config, "requirepass "+options.Password)
	}
	if options.NodePassword != "" {
		config = append(config, "sentinel auth-pass "+PrimaryName+" "+options.NodePassword)
	}
	sentinels := make([]*Sentinel, options.Count)
	for i := range sentinels {
		sentinels[i] = &Sentinel{t: t, password: options.Password}
		Eventually(t, "a free port for a sentinel", func() bool { return sentinels[i].start(append(config, options.Config...)) })
	}
	replicas := primary.InfoInt("connected_slaves")
	for _, s := range sentinels {
		Eventually(t, "the sentinels to know each other and the replicas", func() bool {
			synced := 0
			for _, replica := range s.Do("SENTINEL", "REPLICAS", PrimaryName).Elems {
				if replica.Field("master-link-status").Text() == "ok" {
					synced++
				}
			}
			return synced == replicas && len(s.Do("SENTINEL", "SENTINELS", PrimaryName).Elems) >= options.Count-1
		})
	}
	return sentinels
}

// start tries one random port, and reports whether the sentinel runs on it.
func (s *Sentinel) start(config []string) bool {
	s.t.Helper()
	dir, port := s.t.TempDir(), strconv.Itoa(12000+rand.IntN(20000))
	file := filepath.Join(dir, "sentinel.conf")
	s.Addr = net.JoinHostPort("127.0.0.1", port)
	check(s.t, func(context.Context) error {
		engine, err := localcluster.FindEngine()
		if err == nil {
			err = os.WriteFile(file, []byte(strings.Join(config, "\n")+"\nport "+port+"\n"), 0o600)
		}
		if err == nil {
			cmd := exec.Command(engine, file, "--sentinel")
			cmd.Dir = dir
			s.process, err = subprocess.Start(cmd)
		}
		return err
	})
	s.t.Cleanup(s.process.Kill)
	// It saves its ID once it listens. Until then, the port may be another process's.
	Eventually(s.t, "the sentinel to start", func() bool {
		saved, _ := os.ReadFile(file)
		return s.process.Exited() || strings.Contains(string(saved), "sentinel myid")
	})
	return !s.process.Exited()
}

// Do runs a command that must succeed.
func (s *Sentinel) Do(args ...string) resp.Value {
	s.t.Helper()
	return must(s.t, func(context.Context) (reply resp.Value, err error) {
		conn, err := net.Dial("tcp", s.Addr)
		if err != nil {
			return reply, err
		}
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(waitTimeout))
		// The default user takes any password if it has none.
		if _, err = conn.Write(resp.AppendCommand(resp.AppendCommand(nil, "AUTH", "default", s.password), args...)); err != nil {
			return reply, err
		}
		replies := resp.NewReader(conn)
		for range 2 {
			if reply, err = replies.Read(resp.Limits{}); err == nil && reply.Kind == resp.Error {
				err = fmt.Errorf("%v on sentinel %s: %s", args, s.Addr, reply.Text())
			}
			if err != nil {
				break
			}
		}
		return reply, err
	})
}

// Primary returns the address that the sentinel gives for the primary.
func (s *Sentinel) Primary() string {
	s.t.Helper()
	addr := s.Do("SENTINEL", "GET-MASTER-ADDR-BY-NAME", PrimaryName).Elems
	return net.JoinHostPort(addr[0].Text(), addr[1].Text())
}

// Kill ends the sentinel as a crash would.
func (s *Sentinel) Kill() { s.process.Kill() }

// Freeze stops the sentinel with its sockets open.
func (s *Sentinel) Freeze() {
	s.t.Helper()
	check(s.t, func(context.Context) error { return s.process.Signal(syscall.SIGSTOP) })
}
