package localcluster

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/slotgate/slotgate/internal/dev/subprocess"
)

var errPortTaken = errors.New("its port is taken")

// startNode adds a node that has met no other. See placeholderConfig.
func (c *Cluster) startNode(ctx context.Context, withPlaceholder bool) (*Node, error) {
	dir, err := os.MkdirTemp(c.dir, "node-")
	if err == nil && withPlaceholder {
		err = writePlaceholderConfig(dir)
	}
	if err != nil {
		return nil, err
	}
	n := &Node{Dir: dir, cluster: c}
	// Only binding a port proves it free, so try to start the node on random ones.
	for range 20 {
		n.Port, n.BusPort = randomPort(), randomPort()
		n.Addr = net.JoinHostPort(c.options.Host, strconv.Itoa(n.Port))
		if err = n.launch(ctx); !errors.Is(err, errPortTaken) {
			break
		}
	}
	if err != nil {
		return nil, err
	}
	if !c.standalone {
		id, err := n.Do(ctx, "CLUSTER", "MYID")
		if err != nil {
			n.Kill()
			return nil, err
		}
		n.ID = id.Text()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.nodes = append(c.nodes, n)
	return n, nil
}

// randomPort stays below the ports that systems give to outgoing connections,
// one of which could otherwise take the port of a node that is restarting.
func randomPort() int { return 12000 + rand.IntN(20000) }

// launch starts the node's process and waits until it answers.
func (n *Node) launch(ctx context.Context) error {
	log, err := os.Create(n.logFile())
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(n.cluster.binary, n.args()...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = n.Dir, log, log
	process, err := subprocess.Start(cmd)
	if err != nil {
		return err
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-process.Done():
			cancel()
		case <-ctx.Done():
		}
	}()
	err = poll(ctx, func() error { return n.checkPID(ctx, process.PID()) })
	if err != nil {
		if process.Exited() {
			err = n.exitCause()
		}
		process.Kill()
		n.keep(nil)
		return fmt.Errorf("start %s on %s: %w", filepath.Base(n.cluster.binary), n.Addr, err)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.process, n.frozen = process, false
	return nil
}

// checkPID checks that the process that answers on the port is this node.
func (n *Node) checkPID(ctx context.Context, pid int) error {
	info, err := n.Fields(ctx, "INFO", "server")
	if err == nil && info["process_id"] != strconv.Itoa(pid) {
		return errors.New("another process answers")
	}
	return err
}

func (n *Node) exitCause() error {
	log := strings.TrimSpace(n.Log())
	if strings.Contains(log, "already in use") {
		return errPortTaken
	}
	lines := strings.Split(log, "\n")
	return fmt.Errorf("it exited, and its log ends:\n%s", strings.Join(lines[max(0, len(lines)-5):], "\n"))
}

func (n *Node) logFile() string { return filepath.Join(n.Dir, "log") }

// Log returns what the node has printed since it last started.
func (n *Node) Log() string {
	log, err := os.ReadFile(n.logFile())
	if err != nil {
		return err.Error()
	}
	return string(log)
}

// Running reports whether the node is neither dead nor frozen.
func (n *Node) Running() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return !n.frozen && !n.process.Exited()
}

// Kill stops the node with SIGKILL, like a crash.
func (n *Node) Kill() {
	n.mu.Lock()
	n.process.Kill()
	n.mu.Unlock()
	n.keep(nil)
}

// Restart kills the node if it is alive, and starts it again with the same
// address and identity. Its keys are lost.
func (n *Node) Restart(ctx context.Context) error {
	n.Kill()
	return n.launch(ctx)
}

// Freeze stops the node with its sockets open, as a stalled disk would.
func (n *Node) Freeze() error { return n.signal(syscall.SIGSTOP) }

// Thaw resumes a frozen node.
func (n *Node) Thaw() error { return n.signal(syscall.SIGCONT) }

func (n *Node) signal(signal syscall.Signal) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.frozen = signal == syscall.SIGSTOP
	return n.process.Signal(signal)
}
