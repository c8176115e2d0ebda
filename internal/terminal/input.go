package terminal

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
)

// ErrInterrupted reports that the user stopped the command.
var ErrInterrupted = errors.New("interrupted")

// ReadAll returns all of in, unchanged. If in is a terminal, it prints a hint to
// notes. It returns when ctx ends, because an interrupt does not end a read.
func ReadAll(ctx context.Context, in *os.File, notes io.Writer) ([]byte, error) {
	if Is(in) {
		fmt.Fprintln(notes, "(reading standard input; end it with Ctrl-D)")
	}
	var input []byte
	done := make(chan error, 1)
	go func() {
		var err error
		input, err = io.ReadAll(in)
		done <- err
	}()
	select {
	case err := <-done:
		return input, err
	case <-ctx.Done():
		return nil, ErrInterrupted
	}
}
