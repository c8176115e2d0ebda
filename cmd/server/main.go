// Slotgate is a gRPC cache service in front of a Redis or Valkey Cluster.
package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"
)

type commands struct {
	Version kong.VersionFlag `env:"-" help:"Print the version."`

	Serve serveCmd `cmd:"" group:"Run a server" help:"Serve a cluster."`
	Dev   devCmd   `cmd:"" group:"Run a server" help:"Serve a local cluster, which is removed on exit."`
	Check checkCmd `cmd:"" group:"Run a server" help:"Check the flags and files of serve, without serving or connecting."`
	Token tokenCmd `cmd:"" group:"Run a server" help:"Create a bearer token and its entry for the callers file."`

	// A command with the tag "writes" is never suggested for a typo.
	Get    getCmd    `cmd:"" group:"Call a running server" help:"Read a key."`
	MGet   mgetCmd   `cmd:"" group:"Call a running server" name:"mget" help:"Read several keys."`
	TTL    ttlCmd    `cmd:"" group:"Call a running server" name:"ttl" help:"Show a key's remaining time to live."`
	Scan   scanCmd   `cmd:"" group:"Call a running server" help:"List the keys with a prefix, on all shards."`
	Set    setCmd    `cmd:"" group:"Call a running server" writes:"" help:"Write a key."`
	MSet   msetCmd   `cmd:"" group:"Call a running server" writes:"" name:"mset" help:"Write several keys."`
	Incr   incrCmd   `cmd:"" group:"Call a running server" writes:"" help:"Add to a counter."`
	Expire expireCmd `cmd:"" group:"Call a running server" writes:"" help:"Set or clear a key's time to live."`
	Del    delCmd    `cmd:"" group:"Call a running server" writes:"" help:"Delete keys, or all keys with a prefix."`
	Exec   execCmd   `cmd:"" group:"Call a running server" writes:"" help:"Run Redis commands on keys of any type."`
	Eval   evalCmd   `cmd:"" group:"Call a running server" writes:"" help:"Run a Lua script."`

	Locate   locateCmd   `cmd:"" group:"Inspect a cluster" help:"Show the slot and the nodes of keys, with totals for each node."`
	Topology topologyCmd `cmd:"" group:"Inspect a cluster" help:"Show the shards, their slots and their nodes."`
	Doctor   doctorCmd   `cmd:"" group:"Inspect a cluster" help:"Diagnose a cluster and suggest fixes."`
	Usage    usageCmd    `cmd:"" group:"Inspect a cluster" help:"Estimate each caller's keys and memory, from a sample."`

	Completion completionCmd `cmd:"" group:"Set up a shell" help:"Print a script that completes commands and flags."`
}

const description = `A gRPC cache service in front of a Redis or Valkey Cluster.

To try it, run "slotgate dev", and then "slotgate set greeting hello" in another terminal.`

func main() { os.Exit(run(os.Args[1:])) }

// run returns the exit code.
func run(args []string) int {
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
	}
	line := splitArguments(parser.Model, args)
	command, err := parse(parser, line)
	if err == nil {
		settings.warn(command)
		err = command.Run()
	}
	if err != nil {
		return reportFailure(err, line.wantsJSON(parser.Model))
	}
	return 0
}

func parse(parser *kong.Kong, line commandLine) (command *kong.Context, err error) {
	args, err := line.forKong(parser.Model)
	if err == nil {
		command, err = parser.Parse(args)
	}
	if err != nil {
		return nil, misuse{fmt.Errorf("%s (see --help)", line.withoutCredentials(err.Error()))}
	}
	return command, nil
}

// currentVersion is that of the server and of all libraries.
const currentVersion = "0.2.0"

// version, if a build sets it, replaces currentVersion.
var version string

func release() string { return cmp.Or(version, currentVersion) }
