package service

import (
	"embed"

	"github.com/slotgate/slotgate/internal/routing"
)

//go:embed lua
var luaFiles embed.FS

// The commands that the RPCs send. A built-in script is used where Redis has no
// single command, or where the key might hold a lease.
var (
	getWithTTL   = withTTL(routing.Builtin("slotgate.get", luaSource("get_string")+luaSource("prelude")+luaSource("get"), true))
	get          = withGroup(withFallback(routing.Plain("GET"), getWithTTL), routing.MGet)
	getAnyType   = routing.Plain("GET")
	set          = withGroup(routing.Plain("SET"), routing.MSet)
	setIf        = builtin("set")
	remove       = withGroup(builtin("delete"), routing.BuiltinGroup("slotgate.delete", luaSource("delete_many")))
	expire       = builtin("expire")
	incrementEx  = builtin("increment")
	increment    = withFallback(routing.Plain("INCRBY"), incrementEx)
	takeLease    = withValue(builtin("lease"))
	releaseLease = builtin("release")
	renewLease   = builtin("renew")
)

// Words that the commands take as arguments.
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

// builtin returns the spec of the script lua/NAME.lua, which writes, with prelude.lua before it.
func builtin(name string) *routing.CommandSpec {
	return routing.Builtin("slotgate."+name, luaSource("prelude")+luaSource(name), false)
}

func luaSource(name string) string {
	source, err := luaFiles.ReadFile("lua/" + name + ".lua")
	if err != nil {
		panic(err)
	}
	return string(source)
}

func withTTL(spec *routing.CommandSpec) *routing.CommandSpec {
	spec.ReturnsTTL = true
	return spec
}

func withValue(spec *routing.CommandSpec) *routing.CommandSpec {
	spec.ReturnsValue = true
	return spec
}

func withFallback(spec, onWrongType *routing.CommandSpec) *routing.CommandSpec {
	spec.OnWrongType = onWrongType
	return spec
}

func withGroup(spec *routing.CommandSpec, group *routing.Group) *routing.CommandSpec {
	spec.Group = group
	return spec
}
