package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/cli/remote"
)

type execCmd struct {
	Words []verbatim `arg:"" optional:"" name:"word" help:"A command and its arguments. With none, standard input gives one command a line, quoted as in redis-cli."`
	readFlags
	Idempotent bool `env:"-" help:"Let the server send writes again if their replies are lost."`
	Atomic     bool `env:"-" help:"Run the commands as one transaction. Their keys must share a slot."`
}

func (c *execCmd) Run(ctx context.Context) (err error) {
	request := &cachev1.ExecuteRequest{
		Commands: []*cachev1.Command{{Words: allBytes(c.Words)}},
		Atomic:   c.Atomic, Idempotent: c.Idempotent, Consistency: c.consistency(),
	}
	switch {
	case len(c.Words) == 0 || len(c.Words) == 1 && c.Words[0] == "-":
		request.Commands, err = c.console().ReadCommands(ctx)
	case len(c.Words) == 1: // The whole command may be in one argument.
		request.Commands, err = remote.ParseCommands(string(c.Words[0]))
	}
	if err != nil {
		return err
	}
	return c.console().Execute(ctx, request)
}

type evalCmd struct {
	Script verbatim `arg:"" optional:"" help:"Lua source, unless --file or --name is given."`
	writeFlags
	File     string     `env:"-" short:"f" placeholder:"FILE" help:"Read the source from this file; - is standard input."`
	Name     string     `env:"-" placeholder:"NAME" help:"Run this script of the server's --script-dir."`
	Keys     []verbatim `env:"-" name:"key" short:"k" sep:"none" placeholder:"KEY" help:"A key, added to the script's KEYS. Repeat the flag for more keys, which must share a slot."`
	Args     []verbatim `env:"-" name:"arg" short:"a" sep:"none" placeholder:"ARG" help:"An argument, added to the script's ARGV. Repeat the flag for more."`
	ReadOnly bool       `env:"-" help:"Have the cluster refuse the script's writes."`
}

func (c *evalCmd) Validate() error {
	sources := 0
	for _, source := range []string{string(c.Script), c.File, c.Name} {
		if source != "" {
			sources++
		}
	}
	if sources != 1 {
		return errors.New("give exactly one of <script>, --file and --name; keys and arguments go in --key and --arg")
	}
	if _, err := os.Stat(string(c.Script)); err == nil && strings.HasSuffix(string(c.Script), ".lua") {
		return fmt.Errorf("<script> is Lua source: to run that file, give --file %s", c.Script)
	}
	return c.callFlags.Validate()
}

func (c *evalCmd) Run(ctx context.Context) (err error) {
	script := []byte(c.Script)
	if c.File != "" {
		if script, err = c.console().ReadScript(ctx, c.File); err != nil {
			return err
		}
		if len(script) == 0 {
			return misuse{fmt.Errorf("--file: %s is empty", c.File)}
		}
	}
	return c.console().Eval(ctx, &cachev1.EvalRequest{
		Script: string(script), Name: c.Name, Keys: allBytes(c.Keys), Args: allBytes(c.Args),
		ReadOnly: c.ReadOnly, Idempotent: c.Idempotent,
	})
}
