package access

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/slotgate/slotgate/internal/configfile"
)

// ReadCallers returns the callers of a file, by name. They serve only to tell who owns a key.
func ReadCallers(path string) ([]*Caller, error) {
	callers, err := readCallersFile(path)
	if err != nil {
		return nil, err
	}
	return callers.sorted(), nil
}

// readCallersFile reads a callers file. An empty list is valid everywhere: a bad
// file keeps the old one in force, so refusing the removal of a last token,
// right or caller would undo a revocation.
func readCallersFile(path string) (*callerSet, error) {
	text, err := configfile.Read(path)
	if err != nil {
		return nil, err
	}
	r := &callerSet{byName: map[string]*Caller{}, byToken: tokenIndex{}, byIdentity: map[identity]*Caller{}, byAccount: map[string]*Caller{}}
	root, err := parseDocument(text)
	if err == nil {
		err = readFields(root, field{key: "callers", required: true, read: each(r.readCaller)})
	}
	if err != nil {
		return nil, fmt.Errorf("%s:%w", path, err)
	}
	return r, nil
}

func (r *callerSet) readCaller(node *yaml.Node) error {
	e := entry{r, new(Caller)}
	return readFields(node,
		field{key: "name", required: true, read: scalar(e.setName)},
		field{key: "token-hashes", read: each(scalar(e.addTokenHash))},
		field{key: "certificates", read: each(e.readCertificate)},
		field{key: "service-accounts", read: each(scalar(e.addServiceAccount))},
		field{key: "prefixes", required: true, read: each(scalar(e.addPrefix))},
		field{key: "rights", required: true, read: each(scalar(e.addRight))},
		field{key: "module-commands", read: each(scalar(e.addModuleCommand))},
		field{key: KeysPerSecond.String(), read: scalar(e.setRate)},
		sizeField(WrittenBytesPerSecond, &e.caller.limits.writtenBytesPerSecond),
		sizeField(MaxValueSize, &e.caller.limits.maxValueSize),
		field{key: maxTTLKey, read: scalar(e.setMaxTTL)},
	)
}

// An entry is a caller that is being read from the file. Its errors never repeat a
// value, which may be a token pasted in the wrong place.
type entry struct {
	callers *callerSet
	caller  *Caller
}

func (e entry) setName(name string) error {
	if err := CheckName(name); err != nil {
		return err
	}
	if e.callers.byName[name] != nil {
		return errors.New("an earlier caller has the same name")
	}
	e.caller.Name, e.callers.byName[name] = name, e.caller
	return nil
}

func (e entry) addTokenHash(text string) error {
	hash, ok := parseTokenHash(text)
	if !ok {
		return fmt.Errorf("expected %q and 64 hex digits, as `slotgate token` prints them; the token itself does not belong here", hashLabel)
	}
	if e.callers.byToken.find(hash) != nil {
		return errors.New("the token hash is listed twice")
	}
	e.callers.byToken.add(hash, e.caller)
	return nil
}

func (e entry) readCertificate(node *yaml.Node) error {
	var kinds []field
	for _, kind := range []string{uriSAN, dnsSAN, commonName} {
		kinds = append(kinds, field{key: kind, read: scalar(func(name string) error {
			return e.addIdentity(newIdentity(kind, name))
		})})
	}
	if err := readFields(node, kinds...); err != nil {
		return err
	}
	// Two names in one item would read as "both must match".
	if len(node.Content) != 2 {
		return errorAt(node.Line, "expected exactly one of %s in each item", keysOf(kinds))
	}
	return nil
}

func (e entry) addIdentity(id identity) error {
	if id.name == "" {
		return errors.New("the name is empty")
	}
	if id.kind == uriSAN {
		uri, err := url.Parse(id.name)
		if err != nil || !uri.IsAbs() {
			return errors.New("expected a URI with a scheme, such as spiffe://example.org/checkout")
		}
		id.name = uri.String()
	}
	if e.callers.byIdentity[id] != nil {
		return errors.New("the certificate name is listed twice")
	}
	e.callers.byIdentity[id] = e.caller
	return nil
}

// accountName matches NAMESPACE/NAME, with the characters that Kubernetes allows in each.
var accountName = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]*[a-z0-9])?/[a-z0-9]([a-z0-9.-]*[a-z0-9])?$`)

func (e entry) addServiceAccount(name string) error {
	if !accountName.MatchString(name) {
		return errors.New("expected NAMESPACE/NAME in lower case, as in shop/checkout, and no pattern")
	}
	if e.callers.byAccount[name] != nil {
		return errors.New("the service account is listed twice")
	}
	e.callers.byAccount[name] = e.caller
	return nil
}

func (e entry) addPrefix(prefix string) error {
	e.caller.prefixes = append(e.caller.prefixes, prefix)
	return CheckPrefix(prefix)
}

func (e entry) addRight(name string) error {
	right, err := ParseRight(name)
	e.caller.rights |= right
	return err
}

func (e entry) addModuleCommand(name string) error {
	if strings.ContainsAny(name, "*?") {
		return errors.New("a command's name is not a pattern: list each, as in [TS.ADD, TS.MADD]")
	}
	words := strings.Fields(strings.ReplaceAll(name, "|", " ")) // A subcommand may be written as in an ACL.
	e.caller.moduleCommands = append(e.caller.moduleCommands, strings.ToUpper(strings.Join(words, " ")))
	return nil
}

func (e entry) setRate(text string) error {
	rate, err := strconv.ParseInt(strings.ReplaceAll(text, "_", ""), 10, 64)
	if err != nil || rate < 1 {
		return errors.New("expected a whole number of 1 or more; for no limit, leave keys-per-second out")
	}
	e.caller.limits.keysPerSecond = rate
	return nil
}

func sizeField(limit Limit, size *int64) field {
	return field{key: limit.String(), read: scalar(func(text string) (err error) {
		*size, err = configfile.ParseSize(strings.ReplaceAll(text, "_", ""))
		if err != nil || *size < 1 || configfile.IsAmbiguous(text) {
			return fmt.Errorf("expected a size such as 512KiB or 1.5MiB; for no limit, leave %s out", limit)
		}
		return nil
	})}
}

const maxTTLKey = "max-ttl"

func (e entry) setMaxTTL(text string) error {
	ttl, err := configfile.ParseDuration(text)
	if err != nil || ttl < time.Millisecond || configfile.IsAmbiguous(text) {
		return errors.New("expected a duration with its unit, such as 90s, 12h or 7d; for no limit, leave max-ttl out")
	}
	e.caller.limits.maxTTL = ttl
	return nil
}

// CheckName returns an error if name is not valid as a caller's name.
func CheckName(name string) error {
	if strings.TrimSpace(name) == "" || strings.ContainsFunc(name, unicode.IsControl) {
		return errors.New("a name must be one line of text, and not empty")
	}
	return nil
}

// CheckPrefix returns an error if prefix is not valid in the callers file.
func CheckPrefix(prefix string) error {
	switch {
	case !utf8.ValidString(prefix):
		return errors.New("a prefix must be UTF-8")
	case strings.HasSuffix(prefix, "*"):
		return errors.New(`a prefix is not a pattern: leave out the "*"; the empty prefix "" matches every key`)
	}
	return nil
}
