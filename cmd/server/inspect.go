package main

import (
	"context"
	"fmt"
	"os"

	"github.com/slotgate/slotgate/internal/cli/inspect"
	"github.com/slotgate/slotgate/internal/configfile"
	"github.com/slotgate/slotgate/internal/service/access"
)

// inspectFlags are the flags of the commands that connect directly to the nodes.
type inspectFlags struct {
	JSON bool `help:"Print JSON. Bytes that are not UTF-8 become {\"base64\": ...}."`
	seedFlags
	dialFlags
}

func (f *inspectFlags) console(ctx context.Context) (inspect.Console, error) {
	seeds, err := f.seeds()
	if err != nil {
		return inspect.Console{}, err
	}
	dialer, err := f.dialer(ctx, &configfile.Watcher{Log: commandLog()}, seeds)
	return inspect.Console{Dialer: dialer, Seeds: seeds.Addrs, JSON: f.JSON, In: os.Stdin, Out: os.Stdout, Notes: os.Stderr}, err
}

type locateCmd struct {
	Keys []verbatim `arg:"" optional:"" name:"key" help:"The keys. With none, or with -, they are read from standard input, one per line."`
	inspectFlags
}

func (c *locateCmd) Run(ctx context.Context) error {
	console, err := c.console(ctx)
	if err != nil {
		return err
	}
	keys := make([]string, len(c.Keys))
	for i, key := range c.Keys {
		keys[i] = string(key)
	}
	return console.Locate(ctx, keys)
}

type topologyCmd struct{ inspectFlags }

func (c *topologyCmd) Run(ctx context.Context) error {
	console, err := c.console(ctx)
	if err != nil {
		return err
	}
	return console.Topology(ctx)
}

type doctorCmd struct {
	inspectFlags
	SampleKey verbatim `default:"slotgate:doctor" placeholder:"KEY" help:"The key on which to check the user's rights, if its ACL has key patterns. It is never written."`
}

func (c *doctorCmd) Run(ctx context.Context) error {
	console, err := c.console(ctx)
	if err != nil {
		return err
	}
	return console.Doctor(ctx, string(c.SampleKey))
}

type usageCmd struct {
	CallersFile string `required:"" placeholder:"FILE" help:"The callers file, whose prefixes say who owns a key."`
	Sample      int    `default:"10000" help:"The most keys to look at on each primary. One that has no more is counted exactly."`
	Rate        int    `default:"2000" help:"The most keys to look at in a second, on each primary."`
	inspectFlags
}

func (c *usageCmd) Validate() error {
	return checkBounds(positive("--sample", c.Sample), positive("--rate", c.Rate))
}

func (c *usageCmd) Run(ctx context.Context) error {
	console, err := c.console(ctx)
	if err != nil {
		return err
	}
	callers, err := access.ReadCallers(c.CallersFile)
	if err != nil {
		return fmt.Errorf("--callers-file: %w", err)
	}
	return console.Usage(ctx, callers, c.Sample, c.Rate)
}
