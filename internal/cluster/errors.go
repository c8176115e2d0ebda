package cluster

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

var (
	// ErrOverloaded reports that the calls or bytes that wait for a node are at their limit.
	ErrOverloaded = errors.New("too much is waiting for this node")

	// ErrLeft reports that a Node is no longer in use. The current View has its successor.
	ErrLeft = errors.New("the node left the topology")

	// ErrHandshake is appended to the text of a SilenceError. A node that does not speak TLS waits
	// for the rest of a command, and so looks like one that has stalled.
	ErrHandshake = errors.New("to the TLS handshake (does it speak TLS?)")

	// ErrReplica reports that the primary's address leads to a replica.
	ErrReplica = errors.New("it is a replica, not the primary")

	// ErrSentinel reports that a sentinel was given where a node is expected.
	ErrSentinel = errors.New("it is a Redis Sentinel, not a data node: add --sentinel-primary with the name of the primary that it monitors")

	// ErrSlotsDenied is appended to a node's refusal of CLUSTER SLOTS.
	ErrSlotsDenied = errors.New("the node is in cluster mode, so the user needs the right +cluster|slots")

	// ErrDatabase is wrapped in a node's refusal of the database that the seeds name.
	ErrDatabase = errors.New("cannot be selected")

	errClosed     = errors.New("the connection was closed from the other end")
	errNoPassword = errors.New("NOAUTH it wants a password: set --cluster-password-file or SLOTGATE_CLUSTER_PASSWORD")
)

// A StrangerError reports that a node's address leads to a process that is not
// part of the cluster, as when another pod has been given that address.
type StrangerError struct {
	// Report is the stranger's own topology.
	Report *topology.Report
}

func (e *StrangerError) Error() string {
	return "a stranger answers at this address: " + DescribeStranger(e.Report)
}

// DescribeStranger says what kind of node gave a report that is not of our cluster.
func DescribeStranger(report *topology.Report) string {
	switch {
	case report.Standalone:
		return "a node that is not in cluster mode"
	case len(report.Shards) == 0:
		return "a node that knows no slots, such as a new or reset one"
	}
	return "a node of another cluster, whose first primary is " + DescribeFirstPrimary(report)
}

// DescribeFirstPrimary names a cluster by the address and the ID of its first primary.
func DescribeFirstPrimary(report *topology.Report) string {
	primary := report.Shards[0].Primary
	return fmt.Sprintf("%s (ID %.8s)", primary, report.IDs[primary])
}

// IsWrongNode reports whether err says that a stranger or a replica answers in
// place of the expected node.
func IsWrongNode(err error) bool {
	return errors.As(err, new(*StrangerError)) || errors.Is(err, ErrReplica)
}

// A ReplyError is the text of an error that a node replied.
type ReplyError string

func (e ReplyError) Error() string { return string(e) }

// Code returns the error's first word, such as LOADING.
func (e ReplyError) Code() string {
	code, _, _ := strings.Cut(string(e), " ")
	return code
}

// A RefusedError reports that a node rejects the server as it is configured, so
// that waiting does not help.
type RefusedError struct{ Err error }

func (e *RefusedError) Error() string { return "refused: " + e.Err.Error() }
func (e *RefusedError) Unwrap() error { return e.Err }

// IsRefused reports whether err holds a RefusedError.
func IsRefused(err error) bool { return errors.As(err, new(*RefusedError)) }

// ErrorOf returns the error for an error reply to a command of the server's own.
func ErrorOf(reply resp.Value) error {
	err := ReplyError(reply.Bytes)
	switch code := err.Code(); {
	case strings.HasPrefix(string(err), "ERR unknown command"):
		// The rest repeats the arguments, which may hold the password.
		return &RefusedError{errors.New("it lacks a command that Redis 7.0 and Valkey have")}
	case code == "NOAUTH":
		return &RefusedError{errNoPassword}
	case code == "WRONGPASS", code == "NOPERM", code == "NOPROTO", code == "DENIED":
		return &RefusedError{err}
	}
	return err
}

// refusesCommand reports whether a reply says that the command is unknown, disabled
// or denied. Services use any words for that, so it is every error that does not
// describe the state of the node or the connection.
func refusesCommand(reply resp.Value) bool {
	if reply.Kind != resp.Error {
		return false
	}
	// A rejected EXEC gives the real error after this prefix.
	text := strings.TrimPrefix(reply.Text(), "EXECABORT Transaction discarded because of: ")
	switch ReplyError(text).Code() {
	case "BUSY", "LOADING", "MASTERDOWN", "CLUSTERDOWN", "TRYAGAIN", "OOM", "MISCONF", "NOAUTH":
		return false
	}
	return true
}

// A SilenceError reports for how long a reply has been due.
type SilenceError time.Duration

func (e SilenceError) Error() string {
	seconds := time.Duration(e).Seconds()
	if seconds < 0.1 {
		return fmt.Sprintf("no reply for %.3f s", seconds)
	}
	return fmt.Sprintf("no reply for %.1f s", seconds)
}

// explainEOF replaces a bare EOF with a sentence.
func explainEOF(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errClosed
	}
	return err
}
