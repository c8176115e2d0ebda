package routing

import (
	"cmp"
	"crypto/sha1"
	"encoding/hex"
	"strconv"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing/lua"
)

// Builtin returns the spec of one of the server's own scripts. It takes one key,
// and no call in it may fail once it has written.
func Builtin(label, source string, readOnly bool) *CommandSpec {
	return scriptSpec(label, source, readOnly, "1")
}

// scriptSpec returns the spec of a script. fixedArgs follow its digest or source.
func scriptSpec(label, source string, readOnly bool, fixedArgs ...string) *CommandSpec {
	s := &CommandSpec{name: "EVALSHA", digest: Digest(source), label: label}
	eval := "EVAL"
	if readOnly {
		s.name, eval = "EVALSHA_RO", "EVAL_RO"
	}
	s.head = resp.NewHead(append([]string{s.name, s.digest}, fixedArgs...)...)
	s.source = resp.NewHead(append([]string{eval, source}, fixedArgs...)...)
	return s
}

// Digest returns the SHA-1 of a script, as SCRIPT LOAD does.
func Digest(source string) string {
	sum := sha1.Sum([]byte(source))
	return hex.EncodeToString(sum[:])
}

// A Script is a caller's Lua script.
type Script struct{ read, write *CommandSpec }

// NewScript prepares source. Its name, or else its Digest, appears in spans.
func NewScript(name, source string) *Script {
	label := cmp.Or(name, Digest(source))
	shebang, body := lua.CutShebang(source)
	wrapped, escapes := shebang+xpcallStart+body+xpcallEnd, lua.ClosesOuterBlock(body)
	spec := func(readOnly bool) *CommandSpec {
		s := scriptSpec(label, wrapped, readOnly)
		s.class, s.named, s.escapes = userScript, name != "", escapes
		if escapes { // Its NOSCRIPT could not be trusted.
			s.head = s.source
		}
		return s
	}
	return &Script{read: spec(true), write: spec(false)}
}

// A caller's script is wrapped in xpcall, and its result or error in a list. A
// script can end with any error text, even MOVED, after it has written. Inside a
// list, that cannot be mistaken for the node's refusal to run it. The script's
// lines keep their numbers.
//
// A raised table is converted to text here, because one without err crashes Redis 7.0.
//
// A node refuses a write for a temporary reason, such as NOREPLICAS, only if the
// script has not written yet. The wrapper tests that with a SET that can change
// nothing. If the node refuses that for the same reason, the refusal is returned
// outside the list, and the script may be sent again. A script that declares no keys
// draws no MOVED from a demoted primary, so the wrapper also checks for that.
const (
	xpcallStart = `local ok, result = xpcall(function(...) `
	xpcallEnd   = `
end, function(e)
	if type(e) ~= 'table' then return 'ERR ' .. tostring(e) end
	local _, line = pcall(error, '', 4)
	local text = type(e.err) == 'string' and e.err or 'ERR the script raised a table without err'
	return line == '' and text or text .. ' (' .. line:sub(1, -3) .. ')'
end)
if not ok then result = {err = result} end
local text = type(result) == 'table' and rawget(result, 'err')
if type(text) == 'string' then
	for _, cause in ipairs{'^READONLY', '^NOREPLICAS', 'cluster is down'} do
		local refusal = text:find(cause) and redis.pcall('SET', KEYS[1] or '', '', 'NX', 'XX')
		if refusal and refusal.err:find(cause) then return refusal end
	end
	if #KEYS == 0 and text:find('non local key') then
		redis.setresp(2)
		if tostring(redis.pcall('INFO', 'replication')):find('role:slave') then return {err = 'READONLY the node is a replica'} end
	end
end
return {result}`
)

// Command returns a run of s. All keys must be in one slot. If kind is
// PrimaryRead, the node refuses the script's writes.
func (s *Script) Command(keys, args [][]byte, kind Kind) Command {
	c := Command{Spec: s.write, Kind: kind, Slot: anySlot, firstKey: 1, keyCount: int32(len(keys))}
	if kind == PrimaryRead {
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
