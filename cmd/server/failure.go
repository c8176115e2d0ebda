package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/slotgate/slotgate/internal/cli/remote"
	"github.com/slotgate/slotgate/internal/terminal"
)

const (
	exitFailure = 1
	exitMisuse  = 2
)

// misuse is an error in how the command was called.
type misuse struct{ error }

func (misuse) ExitCode() int { return exitMisuse }

// reportFailure prints err on standard error, and returns the exit code. With
// asJSON it also prints err on standard output, unless a result is already there.
func reportFailure(err error, asJSON bool) int {
	fmt.Fprintln(os.Stderr, "slotgate:", terminal.SafeLines(err.Error()))
	if _, reported := errors.AsType[terminal.ReportedError](err); asJSON && !reported {
		_ = terminal.PrintJSON(os.Stdout, remote.NewJSONFailure(err))
	}
	var coded kong.ExitCoder
	if errors.As(err, &coded) {
		return coded.ExitCode()
	}
	return exitFailure
}

// wantsJSON reads --json without kong, so that it holds for a parse error too.
func (line commandLine) wantsJSON(app *kong.Application) bool {
	value := ""
	if command := line.command(app); command != nil && hasFlag(command, "json") {
		value = os.Getenv("SLOTGATE_JSON")
	}
	for _, flag := range line.flags {
		if flag == "--json" {
			value = "true"
		} else if given, ok := strings.CutPrefix(flag, "--json="); ok {
			value = given
		}
	}
	wanted, _ := strconv.ParseBool(value)
	return wanted || strings.EqualFold(value, "yes")
}

func hasFlag(command *kong.Node, name string) bool {
	return slices.ContainsFunc(command.Flags, func(flag *kong.Flag) bool { return flag.Name == name })
}
