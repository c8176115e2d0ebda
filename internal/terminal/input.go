package terminal

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
)

// ErrInterrupted reports that the person stopped the command.
var ErrInterrupted = errors.New("interrupted")

// ReadAll returns all of in, unchanged, and tells notes if that takes typing.
// It gives up when ctx ends, since an interrupt does not end a read.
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
