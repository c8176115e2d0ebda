package cluster

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/slotgate/slotgate/internal/resp"
)

// ErrOverloaded reports that too much is already waiting for a node.
var ErrOverloaded = errors.New("too much is waiting for this node")

// ErrLeft reports that a node is no longer part of the cluster.
var ErrLeft = errors.New("the node left the topology")

// ErrHandshake follows a SilenceError: a node that does not speak TLS waits for
// the rest of a command, and so looks like one that has stalled.
var ErrHandshake = errors.New("to the TLS handshake (does it speak TLS?)")

// A ReplyError is the text of an error that a node replied.
type ReplyError string

func (e ReplyError) Error() string { return string(e) }

// Code returns the error's first word, such as LOADING.
func (e ReplyError) Code() string {
	code, _, _ := strings.Cut(string(e), " ")
	return code
}

// A RefusedError reports that a node will not take the server as it is set up,
// so that waiting does not help.
type RefusedError struct{ Err error }

func (e *RefusedError) Error() string { return "refused: " + e.Err.Error() }
func (e *RefusedError) Unwrap() error { return e.Err }

// IsRefused reports whether err holds a RefusedError.
func IsRefused(err error) bool {
	var refused *RefusedError
	return errors.As(err, &refused)
}

// replyError is the error for a reply to a command of the server's own.
func replyError(reply resp.Value) error {
	err := ReplyError(reply.Bytes)
	switch code := err.Code(); {
	case strings.HasPrefix(string(err), "ERR unknown command"):
		// The rest repeats the arguments, which may hold the password.
		return &RefusedError{errors.New("it lacks a command that Redis 7.0 and Valkey have")}
	case code == "NOAUTH":
		return &RefusedError{errors.New("NOAUTH it wants a password: set --cluster-password-file or SLOTGATE_CLUSTER_PASSWORD")}
	case code == "WRONGPASS", code == "NOPERM", code == "NOPROTO", code == "DENIED":
		return &RefusedError{err}
	}
	return err
}

// A SilenceError reports how long a node has owed a reply.
type SilenceError time.Duration

func (e SilenceError) Error() string {
	seconds := time.Duration(e).Seconds()
	if seconds < 0.1 {
		return fmt.Sprintf("no reply for %.3f s", seconds)
	}
	return fmt.Sprintf("no reply for %.1f s", seconds)
}

// hangUp puts a bare EOF into words.
func hangUp(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the connection was closed from the other end")
	}
	return err
}
