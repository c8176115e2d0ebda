package client

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
)

// A token is the bearer token of a client. It may be in a file that is renewed.
type token struct {
	text, file string
	lastRead   atomic.Pointer[string]
}

// read stores the token without the white space, or the byte order mark, around it.
func (t *token) read() error {
	text := t.text
	if t.file != "" {
		content, err := os.ReadFile(t.file)
		if err != nil {
			return fmt.Errorf("reading the token file: %w", err)
		}
		text = strings.TrimPrefix(string(content), "\ufeff")
	}
	text = strings.TrimSpace(text)
	switch {
	case t.file != "" && text == "":
		return fmt.Errorf("the token file %s is empty", t.file)
	case strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }):
		return errors.New("the token has a character that is not printable ASCII")
	}
	t.lastRead.Store(&text)
	return nil
}

// current returns the token, or the last good one while its file is being replaced.
// read must have succeeded once.
func (t *token) current() string {
	_ = t.read()
	return *t.lastRead.Load()
}

// bearer is a token as gRPC credentials.
type bearer string

func (b bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Bearer " + string(b)}, nil
}

// RequireTransportSecurity is false because a sidecar may provide it.
func (bearer) RequireTransportSecurity() bool { return false }
