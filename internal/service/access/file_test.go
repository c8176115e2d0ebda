package access_test

import (
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/service/access"
)

func TestWaysToWriteOneCaller(t *testing.T) {
	plain := oneCaller("prefixes: [\"cart:\"]\nrights: [read]")
	for name, content := range map[string]string{
		"saved on Windows":  "\ufeff" + strings.ReplaceAll(plain, "\n", "\r\n"),
		"document markers":  "---\n" + plain + "---\n",
		"lone items":        oneCaller("prefixes: \"cart:\"\nrights: read"),
		"the empty prefix":  oneCaller("prefixes: [\"\"]\nrights: [read]"),
		"upper-case digits": strings.Replace(plain, hash[7:], strings.ToUpper(hash[7:]), 1),
		"an anchor":         "callers:\n- {name: other, prefixes: &p [cart], rights: []}\n- {name: shop, token-hashes: [" + hash + "], prefixes: *p, rights: [read]}",
	} {
		t.Run(name, func(t *testing.T) {
			registry, _ := open(t, content)
			if caller := shop(t, registry); !caller.Owns([]byte("cart:1")) || caller.Require(access.Read) != nil {
				t.Errorf("the caller cannot read cart:1 under\n%s", content)
			}
		})
	}
}

func TestABadFileNamesItsLineAndNoValue(t *testing.T) {
	const valid = "prefixes: [a]\nrights: [read]\n"
	for name, tc := range map[string]struct{ content, want string }{
		"empty":                {"# nobody\n", "1: the file is empty"},
		"some other file":      {token, `1: expected "key: value"`},
		"two documents":        {"callers: []\n---\ncallers: []", "2: a second YAML document"},
		"a tab":                {"callers:\n\t- name: a", "2: invalid YAML: indent with spaces"},
		"a no-break space":     {"callers:\n- name:\u00a0a\n  rights: []", "2: invalid YAML: replace the no-break space"},
		"a Markdown fence":     {"```yaml\ncallers: []\n```", "1: invalid YAML: remove the Markdown fence"},
		"an open quote":        {"callers:\n- name: \"a", "2: invalid YAML at or after this line"},
		"a legacy code page":   {"callers:\n- name: caf\xe9", "2: the text is not UTF-8"},
		"a control character":  {"callers:\n- name: \x1b", "2: the line holds a control character"},
		"an unknown alias":     {oneCaller("prefixes: *" + token), "4: an alias names no anchor"},
		"a misspelt key":       {oneCaller("prefix: [a]"), `4: unknown key "prefix"; the keys here are name,`},
		"a token as a key":     {oneCaller(token + ": x"), "4: unknown key;"},
		"a key twice":          {oneCaller(valid + "rights: [write]"), `6: the key "rights" is given twice`},
		"no prefixes":          {oneCaller("rights: [read]"), `2: the key "prefixes" is missing`},
		"a forgotten prefix":   {oneCaller("prefixes:\n-\nrights: []"), "5: the value is missing"},
		"an unquoted colon":    {oneCaller("prefixes:\n- cart:"), `5: expected one value; put text that ends in ":"`},
		"a tag":                {oneCaller("prefixes:\n- !cart"), "5: YAML tags are not supported"},
		"a bare tag":           {oneCaller("prefixes:\n- !\nrights: []"), "5: the value is missing"},
		"an empty block":       {oneCaller("prefixes: |\nrights: []"), "4: the value is missing"},
		"typographic quotes":   {oneCaller("prefixes: [“cart”]"), "4: typographic quotes"},
		"a pattern":            {oneCaller(`prefixes: ["cart:*"]`), "4: a prefix is not a pattern"},
		"no brackets":          {oneCaller("prefixes: a, b"), "4: put a list in brackets"},
		"an unknown right":     {oneCaller("rights: [" + token + "]"), "4: unknown right; the rights are read, write,"},
		"a rate of zero":       {oneCaller(valid + "keys-per-second: 0"), "6: expected a whole number"},
		"an ambiguous rate":    {oneCaller(valid + "keys-per-second: 1.000"), "6: expected a whole number"},
		"a token for its hash": {strings.Replace(oneCaller(valid), hash, token, 1), "3: expected \"sha256:\""},
		"a short hash":         {strings.Replace(oneCaller(valid), hash, hash[:69], 1), "3: expected \"sha256:\""},
		"a shared hash":        {oneCaller(valid) + "\n- token-hashes: [" + hash + "]", "8: the token hash is listed twice"},
		"a shared name":        {oneCaller(valid) + "\n- name: shop", "8: an earlier caller has the same name"},
		"a shared identity":    {oneCaller("certificates: [dns: a, dns: A]"), "4: the certificate name is listed twice"},
		"an empty identity":    {oneCaller(`certificates: [cn: ""]`), "4: the name is empty"},
		"two names in an item": {oneCaller("certificates: [{dns: a, cn: b}]"), "4: expected exactly one of uri, dns, cn"},
		"a URI with no scheme": {oneCaller("certificates: [uri: cart]"), "4: expected a URI"},
	} {
		t.Run(name, func(t *testing.T) {
			_, volume, err := tryOpen(t, tc.content)
			if want := volume.Path("callers.yaml") + ":" + tc.want; err == nil || !strings.HasPrefix(err.Error(), want) {
				t.Fatalf("got %v, want %s", err, want)
			}
			if strings.Contains(err.Error(), token) {
				t.Errorf("the error shows the token: %v", err)
			}
		})
	}
}
