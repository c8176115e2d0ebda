package service

import (
	"embed"

	"github.com/slotgate/slotgate/internal/routing"
)

//go:embed lua
var luaFiles embed.FS

// The plain commands serve where they can. A builtin script takes over where
// Redis has no single command, or where the key might hold a lease.
var (
	getWithTTL  = timed(builtin("get", true))
	get         = orElse(routing.Plain("GET"), getWithTTL)
	getAnyType  = routing.Plain("GET")
	set         = routing.Plain("SET")
	setIf       = builtin("set", false)
	remove      = builtin("delete", false)
	expire      = builtin("expire", false)
	incrementEx = builtin("increment", false)
	increment   = orElse(routing.Plain("INCRBY"), incrementEx)
	takeLease   = builtin("lease", false)
)

// Words that the verbs take as arguments.
var (
	wordPX      = []byte("PX")
	wordKeep    = []byte("keep")
	wordNever   = []byte("never")
	wordAlways  = []byte("always")
	wordAbsent  = []byte("absent")
	wordPresent = []byte("present")
	wordEquals  = []byte("equals")
	wordLease   = []byte("lease")
)

func builtin(name string, readOnly bool) *routing.CommandSpec {
	var source []byte
	for _, file := range []string{"prelude", name} {
		text, err := luaFiles.ReadFile("lua/" + file + ".lua")
		if err != nil {
			panic(err)
		}
		source = append(source, text...)
	}
	return routing.Builtin("slotgate."+name, string(source), readOnly)
}

func timed(v *routing.CommandSpec) *routing.CommandSpec {
	v.ReturnsTTL = true
	return v
}

func orElse(v, onWrongType *routing.CommandSpec) *routing.CommandSpec {
	v.OnWrongType = onWrongType
	return v
}
