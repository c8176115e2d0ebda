package main

import (
	"errors"
	"os"
	"time"

	"github.com/alecthomas/kong"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/cli/remote"
	"github.com/slotgate/slotgate/internal/configfile"
)

// callFlags are shared by all commands that call a server. Flags that describe
// one call have no variable: a forgotten SLOTGATE_TTL would change every write.
type callFlags struct {
	JSON       bool          `help:"Print JSON. Bytes that are not UTF-8 become {\"base64\": ...}."`
	Server     string        `group:"Connection" default:"127.0.0.1:50051" help:"The server's gRPC address: HOST:PORT or unix:///PATH."`
	Timeout    time.Duration `group:"Connection" default:"3s" help:"How long to wait for each reply."`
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
