// Slotgate is a gRPC cache service in front of a Redis or Valkey Cluster.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/slotgate/slotgate/internal/terminal"
)

type commands struct {
	Version kong.VersionFlag `env:"-" help:"Print the version."`

	Serve serveCmd `cmd:"" group:"Run a server" help:"Serve a cluster."`
	Dev   devCmd   `cmd:"" group:"Run a server" help:"Serve a local cluster, which is removed on exit."`
	Token tokenCmd `cmd:"" group:"Run a server" help:"Make a bearer token, and its entry for the callers file."`

	Get  getCmd  `cmd:"" group:"Call a running server" help:"Read a key."`
	Set  setCmd  `cmd:"" group:"Call a running server" help:"Write a key."`
	MGet mgetCmd `cmd:"" group:"Call a running server" name:"mget" help:"Read keys of any slots."`
	Eval evalCmd `cmd:"" group:"Call a running server" help:"Run a Lua script."`
	Del  delCmd  `cmd:"" group:"Call a running server" help:"Delete keys."`

	Locate   locateCmd   `cmd:"" group:"Inspect a cluster" help:"Show the slot and the nodes of keys, summed up by node."`
	Topology topologyCmd `cmd:"" group:"Inspect a cluster" help:"Show the shards, their slots and their nodes."`
	Doctor   doctorCmd   `cmd:"" group:"Inspect a cluster" help:"Say what is wrong with a cluster, and how to mend it."`
}

const description = `A gRPC cache service in front of a Redis or Valkey Cluster.

To try it, run "slotgate dev", and then "slotgate set greeting hello" beside it.`

const (
	exitFailure = 1
	exitMisuse  = 2
)

// misuse is an error in how the command was called.
type misuse struct{ error }

func (misuse) ExitCode() int { return exitMisuse }

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "slotgate:", terminal.SafeLines(err.Error()))
		var coded kong.ExitCoder
		if errors.As(err, &coded) {
			os.Exit(coded.ExitCode())
		}
		os.Exit(exitFailure)
	}
}

func run(args []string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	settings := readSettings()
	parser := kong.Must(new(commands), settings,
		kong.Name("slotgate"), kong.Description(description), kong.DefaultEnvars("SLOTGATE"),
		kong.Vars{"version": "slotgate " + release()},
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}),
		kong.BindTo(ctx, (*context.Context)(nil)))
	if len(args) == 0 {
		args = []string{"--help"}
		parser.Exit = func(int) { os.Exit(exitMisuse) }
	} else if args[0] == "help" {
		args = append(args[1:], "--help")
	}
	command, err := parser.Parse(args)
	if err != nil {
		return misuse{fmt.Errorf("%w (see --help)", err)}
	}
	settings.warn(command)
	return command.Run()
}

// version is set by the Makefile.
var version string

func release() string {
	if info, ok := debug.ReadBuildInfo(); ok && version == "" {
		return cmp.Or(info.Main.Version, "(devel)")
	}
	return version
}
