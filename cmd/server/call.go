package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/alecthomas/kong"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/cli/remote"
	"github.com/slotgate/slotgate/internal/configfile"
)

// callFlags are those of every command that calls a server. The flags of one
// call have no variable: a forgotten SLOTGATE_TTL would change every write.
type callFlags struct {
	JSON       bool          `help:"Print JSON. Bytes that are not UTF-8 become {\"base64\": ...}."`
	Server     string        `group:"Connection" default:"127.0.0.1:50051" help:"The server's gRPC address."`
	Timeout    time.Duration `group:"Connection" default:"3s" help:"How long to wait for the answer."`
	TokenFile  string        `group:"Connection" placeholder:"FILE" help:"A file with the bearer token, in place of SLOTGATE_TOKEN."`
	TLS        bool          `group:"Connection" help:"Connect over TLS. The flags below imply it."`
	CAFile     string        `group:"Connection" name:"ca-file" placeholder:"FILE" help:"The authorities to trust, in place of the system's."`
	CertFile   string        `group:"Connection" placeholder:"FILE" help:"A client certificate, for mutual TLS."`
	KeyFile    string        `group:"Connection" placeholder:"FILE" help:"Its private key."`
	ServerName string        `group:"Connection" placeholder:"NAME" help:"The name to expect in the server's certificate."`
}

func (f *callFlags) Validate() error {
	if f.Timeout <= 0 {
		return errors.New("--timeout must be positive")
	}
	return nil
}

func (f *callFlags) console() remote.Console {
	return remote.Console{
		Server: remote.Server{
			Address: f.Server, Timeout: f.Timeout,
			Token: os.Getenv("SLOTGATE_TOKEN"), TokenFile: f.TokenFile,
			TLS: f.TLS, ServerName: f.ServerName,
			TLSFiles: configfile.TLSFiles{CA: f.CAFile, Cert: f.CertFile, Key: f.KeyFile},
		},
		JSON: f.JSON, In: os.Stdin, Out: os.Stdout, Notes: os.Stderr,
	}
}

type readFlags struct {
	callFlags
	Eventual bool `env:"-" help:"Let a replica or the near cache answer."`
}

func (f *readFlags) consistency() cachev1.Consistency {
	if f.Eventual {
		return cachev1.Consistency_CONSISTENCY_EVENTUAL
	}
	return cachev1.Consistency_CONSISTENCY_STRONG
}

type writeFlags struct {
	callFlags
	Idempotent bool `env:"-" help:"Let the server send the write again if its reply is lost."`
}

type getCmd struct {
	Key verbatim `arg:"" help:"The key. A pipe gets its value byte for byte, with no line end."`
	readFlags
	WithTTL bool `env:"-" help:"Also show the remaining time to live."`
}

func (c *getCmd) Run(ctx context.Context) error {
	return c.console().Get(ctx, &cachev1.GetRequest{Key: []byte(c.Key), Consistency: c.consistency(), WithTtl: c.WithTTL})
}

type mgetCmd struct {
	Keys []verbatim `arg:"" name:"key" help:"Keys of any slots."`
	readFlags
}

func (c *mgetCmd) Run(ctx context.Context) error {
	return c.console().MGet(ctx, &cachev1.MGetRequest{Keys: allBytes(c.Keys), Consistency: c.consistency()})
}

type setCmd struct {
	Key   verbatim `arg:"" help:"The key."`
	Value verbatim `arg:"" default:"-" help:"The value; standard input if it is - or left out. Put -- before one that begins with a hyphen."`
	writeFlags
	TTL       *lifetime `env:"-" xor:"expiry" placeholder:"DURATION" help:"Expire the key after this long, such as 90s, 12h or 7d."`
	KeepTTL   bool      `env:"-" xor:"expiry" help:"Keep the key's time to live."`
	IfAbsent  bool      `env:"-" xor:"condition" help:"Fail if the key exists."`
	IfPresent bool      `env:"-" xor:"condition" help:"Fail unless the key exists."`
	IfEquals  *verbatim `env:"-" xor:"condition" placeholder:"OLD" help:"Fail unless the key holds this value."`
}

func (c *setCmd) Run(ctx context.Context) (err error) {
	request := &cachev1.SetRequest{Key: []byte(c.Key), Value: []byte(c.Value), Idempotent: c.Idempotent}
	if c.Value == "-" {
		if request.Value, err = c.console().ReadInput(ctx); err != nil {
			return err
		}
	}
	switch {
	case c.TTL != nil:
		request.Expiry = &cachev1.SetRequest_Ttl{Ttl: durationpb.New(time.Duration(*c.TTL))}
	case c.KeepTTL:
		request.Expiry = &cachev1.SetRequest_KeepTtl{KeepTtl: true}
	}
	switch {
	case c.IfAbsent:
		request.Condition = &cachev1.SetRequest_IfAbsent{IfAbsent: true}
	case c.IfPresent:
		request.Condition = &cachev1.SetRequest_IfPresent{IfPresent: true}
	case c.IfEquals != nil:
		request.Condition = &cachev1.SetRequest_IfEquals{IfEquals: []byte(*c.IfEquals)}
	}
	return c.console().Set(ctx, request)
}

type delCmd struct {
	Keys []verbatim `arg:"" name:"key" help:"Keys of any slots."`
	writeFlags
}

func (c *delCmd) Run(ctx context.Context) error {
	return c.console().Delete(ctx, &cachev1.DeleteRequest{Keys: allBytes(c.Keys), Idempotent: c.Idempotent})
}

type evalCmd struct {
	Script verbatim `arg:"" optional:"" help:"Lua source, unless --file or --name is given."`
	writeFlags
	File     string     `env:"-" short:"f" placeholder:"FILE" help:"Read the source from this file; - is standard input."`
	Name     string     `env:"-" placeholder:"NAME" help:"Run this script of the server's --script-dir."`
	Keys     []verbatim `env:"-" name:"key" short:"k" sep:"none" placeholder:"KEY" help:"The next of KEYS; repeat for more. They must share a slot."`
	Args     []verbatim `env:"-" name:"arg" short:"a" sep:"none" placeholder:"ARG" help:"The next of ARGV; repeat for more."`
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

// verbatim is an argument exactly as it was given. In a plain string, kong
// replaces bytes that are not UTF-8, and refuses a flag's value such as -1.
type verbatim string

func (v *verbatim) Decode(ctx *kong.DecodeContext) error {
	token := ctx.Scan.Pop()
	if token.IsEOL() {
		return errors.New("expected a value")
	}
	*v = verbatim(token.String())
	return nil
}

func allBytes(arguments []verbatim) [][]byte {
	all := make([][]byte, len(arguments))
	for i, argument := range arguments {
		all[i] = []byte(argument)
	}
	return all
}
