package routing

import (
	"crypto/sha1"
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// A CommandSpec is what a command does, apart from its key and arguments.
type CommandSpec struct {
	// OnWrongType, if set, takes over when the key holds another type.
	OnWrongType *CommandSpec
	// ReturnsTTL marks a read that answers nil, or a value and its PTTL. The router
	// delivers the value, with the PTTL in Reply.Int, and may keep it near.
	ReturnsTTL bool

	name string
	head *resp.Head

	// For scripts:
	source *resp.Head // replaces head where the node lacks the script
	digest string
	label  string // for spans: a name, or else the digest
	// foreign marks a caller's script, whose errors prove nothing.
	foreign bool
}

// Plain returns the verb of a Redis command whose first argument is its one key.
func Plain(name string) *CommandSpec { return &CommandSpec{name: name, head: resp.NewHead(name)} }

// Builtin returns the verb of a script of the server's own. It takes one key,
// and no call in it may fail once it has written.
func Builtin(label, source string, readOnly bool) *CommandSpec {
	return scriptVerb(label, source, readOnly, "1")
}

func scriptVerb(label, source string, readOnly bool, more ...string) *CommandSpec {
	sum := sha1.Sum([]byte(source))
	v := &CommandSpec{name: "EVALSHA", digest: hex.EncodeToString(sum[:]), label: label}
	eval := "EVAL"
	if readOnly {
		v.name, eval = "EVALSHA_RO", "EVAL_RO"
	}
	if label == "" {
		v.label = v.digest
	}
	v.head = resp.NewHead(append([]string{v.name, v.digest}, more...)...)
	v.source = resp.NewHead(append([]string{eval, source}, more...)...)
	return v
}

// A Script is a caller's Lua script.
type Script struct{ read, write *CommandSpec }

// NewScript prepares source. Its name, if it has one, shows in spans.
func NewScript(name, source string) *Script {
	source = enclose(source)
	s := &Script{read: scriptVerb(name, source, true), write: scriptVerb(name, source, false)}
	s.read.foreign, s.write.foreign = true, true
	return s
}

// The enclosure of a caller's script. A raised table is put into words here, with
// the line that raised it: one without err would crash Redis 7.0.
const (
	enclosureStart = `local ok, result = xpcall(function(...) `
	enclosureEnd   = `
end, function(e)
	if type(e) ~= 'table' then return 'ERR ' .. tostring(e) end
	local _, line = pcall(error, '', 4)
	local text = type(e.err) == 'string' and e.err or 'ERR the script raised a table without err'
	return line == '' and text or text .. ' (' .. line:sub(1, -3) .. ')'
end)
if ok then return {result} end
return {{err = result}}`
)

// enclose makes a script return its result or its error inside a list. A script
// can end with any error text, MOVED included, after it has written; enclosed,
// that cannot pass for the node's refusal to run it. Lines keep their numbers.
func enclose(source string) string {
	var shebang string
	if strings.HasPrefix(source, "#!") {
		shebang, source, _ = strings.Cut(source, "\n")
		shebang = strings.TrimSpace(shebang) + "\n"
	}
	return shebang + enclosureStart + source + enclosureEnd
}

// Command returns a run of s. All keys must be in one slot. With PrimaryRead as its
// effect, the node refuses the script's writes.
func (s *Script) Command(keys, args [][]byte, effect Kind) Command {
	c := Command{Spec: s.write, Kind: effect, Slot: anySlot, keys: int32(len(keys))}
	if effect == PrimaryRead {
		c.Spec = s.read
	}
	if len(keys) > 0 {
		c.Slot = topology.SlotOf(keys[0])
	}
	c.Args = make([][]byte, 0, 1+len(keys)+len(args))
	c.Args = append(c.Args, strconv.AppendInt(nil, int64(len(keys)), 10))
	c.Args = append(append(c.Args, keys...), args...)
	return c
}

// result takes a reply that is no error out of the verb's packaging.
func (v *CommandSpec) result(reply *resp.Value) resp.Value {
	switch {
	case v.foreign && len(reply.Elems) == 0:
		return resp.Value{}
	case v.foreign:
		return reply.Elems[0]
	case v.ReturnsTTL && len(reply.Elems) == 2:
		return resp.Value{Kind: resp.String, Bytes: reply.Elems[0].Bytes, Int: reply.Elems[1].Int}
	}
	return *reply
}
