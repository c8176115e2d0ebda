package diagnose

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

// A Right is a command that the server sends, itself or from a script.
type Right struct {
	// Name is as in an ACL rule, such as cluster|slots.
	Name string
	// For names the features that need the right, or is empty if every server does.
	For string
	// args make a well-formed call, with KEY in place of a key.
	args string
	// clusterOnly is set if the right is not needed outside cluster mode.
	clusterOnly bool
}

// ServerRights are all that the server needs, apart from callers' own scripts and commands.
var ServerRights = []Right{
	{Name: "cluster|slots", clusterOnly: true},
	{Name: "ping"},
	{Name: "asking", clusterOnly: true},
	{Name: "get", args: "KEY"},
	{Name: "set", args: "KEY 1"},
	{Name: "del", args: "KEY"},
	{Name: "incrby", args: "KEY 1"},
	{Name: "type", args: "KEY"},
	{Name: "pttl", args: "KEY"},
	{Name: "pexpire", args: "KEY 1"},
	{Name: "persist", args: "KEY"},
	{Name: "hget", args: "KEY field"},
	{Name: "hset", args: "KEY field 1"},
	{Name: "eval", args: "script 1 KEY"},
	{Name: "evalsha", args: "digest 1 KEY"},
	{Name: "eval_ro", args: "script 1 KEY"},
	{Name: "evalsha_ro", args: "digest 1 KEY"},
	{Name: "cluster|info", For: "telling a stale topology from a new one", clusterOnly: true},
	{Name: "info", For: "replica reads, Scan and DeletePrefix"},
	{Name: "readonly", For: "replica reads", clusterOnly: true},
	{Name: "client|tracking", args: "on", For: "the near cache and callers' local caches"},
	{Name: "command|info", For: "Execute"},
	{Name: "multi", For: "Execute"},
	{Name: "exec", For: "Execute"},
	{Name: "scan", args: "0", For: "Scan and DeletePrefix"},
	{Name: "cluster|nodes", For: "Scan and DeletePrefix", clusterOnly: true},
	{Name: "unlink", args: "KEY", For: "Scan and DeletePrefix"},
	{Name: "mget", args: "KEY", For: "faster batches"},
	{Name: "mset", args: "KEY 1", For: "faster batches"},
	{Name: "exists", args: "KEY", For: "faster batches"},
}

// RightsCheck names the check of ServerRights in Unanswered, if it could not be made.
const RightsCheck = "EVAL_RO"

// rightsScript answers 1 or 0 for each call after ARGV[1], which is the key,
// and runs none of them. ACL DRYRUN would need an administrator.
const rightsScript = `local allowed = {}
for i = 2, #ARGV do
  local words = {}
  for word in ARGV[i]:gmatch('[^ |]+') do
    words[#words + 1] = word == 'KEY' and ARGV[1] or word
  end
  allowed[i - 1] = redis.acl_check_cmd(unpack(words)) and 1 or 0
end
return allowed`

// A KeyDeniedError says that the user may not read the sample key, so
// that its rights to commands cannot be determined.
type KeyDeniedError struct{ Key string }

func (e *KeyDeniedError) Error() string {
	return fmt.Sprintf("the user may not read the key %q", e.Key)
}

// Rights asks which ServerRights are Denied on key.
func Rights(key string) Query {
	return func(ctx context.Context, in *visitor) {
		args := []string{rightsScript, "0", key}
		for _, right := range ServerRights {
			args = append(args, right.Name+" "+right.args)
		}
		reply := in.do(ctx, RightsCheck, args...)
		for i, right := range ServerRights {
			if i < len(reply.Elems) && reply.Elems[i].Int == 0 {
				in.Denied = append(in.Denied, right)
			}
		}
		if in.deniesKey(ctx, key) {
			in.Unanswered[RightsCheck] = &KeyDeniedError{key}
			in.Denied = slices.DeleteFunc(in.Denied, func(r Right) bool { return strings.Contains(r.args, "KEY") })
		}
	}
}

// deniesKey tries a GET that is known to be denied, since only the refusal
// says whether the command or the key is denied.
func (in *visitor) deniesKey(ctx context.Context, key string) bool {
	if !slices.ContainsFunc(in.Denied, func(r Right) bool { return r.Name == "get" }) {
		return false
	}
	in.do(ctx, "GET", key)
	err := in.Unanswered["GET"]
	return err != nil && strings.Contains(err.Error(), "to access")
}
