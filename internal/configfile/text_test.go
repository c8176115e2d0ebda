package configfile_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/configfile"
)

func TestDecode(t *testing.T) {
	for name, tc := range map[string]struct{ saved, want string }{
		"empty":                   {"", ""},
		"UTF-8":                   {"é\n", "é\n"},
		"UTF-8 with a mark":       {"\xef\xbb\xbfa\n", "a\n"},
		"CRLF":                    {"a\r\nb\r\n", "a\nb\n"},
		"UTF-16LE with a mark":    {"\xff\xfea\x00\xe9\x00\r\x00\n\x00", "aé\n"},
		"UTF-16BE with a mark":    {"\xfe\xff\x00a\xd8\x3d\xde\x00", "a😀"},
		"UTF-16LE without":        {"a\x00b\x00\x00\x4e", "ab一"},
		"UTF-16BE without":        {"\x00a\x00b", "ab"},
		"bytes that are not text": {"return '\x00\xff\r\x80\x00'", "return '\x00\xff\r\x80\x00'"},
		"zeros":                   {"a\x00b\x00\x00\x00", "a\x00b\x00\x00\x00"},
	} {
		t.Run(name, func(t *testing.T) {
			got, err := configfile.Decode([]byte(tc.saved))
			if err != nil || string(got) != tc.want {
				t.Errorf("Decode(%q) = %q, %v; want %q", tc.saved, got, err, tc.want)
			}
		})
	}
}

func TestDecodeRefusesWhatItWouldMisread(t *testing.T) {
	for saved, want := range map[string]string{
		"\xff\xfea\x00b":                "damaged UTF-16",
		"\xff\xfe\x3d\xd8":              "damaged UTF-16",
		"\xff\xfe\x3d\xd8a\x00":         "damaged UTF-16",
		"\xff\xfe\x00\x00a\x00\x00\x00": "UTF-32",
	} {
		if _, err := configfile.Decode([]byte(saved)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Decode(%q) failed with %v, want %q", saved, err, want)
		}
	}
}

func TestReadSecret(t *testing.T) {
	for saved, want := range map[string]string{
		"pw":                             "pw",
		"\npw\r \n":                      "pw",
		" p w \r\n":                      " p w ",
		"\xff\xfep\x00w\x00\r\x00\n\x00": "pw",
	} {
		if got, err := configfile.ReadSecret(save(t, saved)); err != nil || got != want {
			t.Errorf("ReadSecret of %q = %q, %v; want %q", saved, got, err, want)
		}
	}
}

func TestReadSecretNamesTheFileButNotItsContent(t *testing.T) {
	for _, path := range []string{
		save(t, "\n"),
		save(t, "user\nhunter2\n"),
		save(t, "\xff\xfehunter2"),
		filepath.Join(t.TempDir(), "absent"),
	} {
		_, err := configfile.ReadSecret(path)
		if err == nil || !strings.Contains(err.Error(), path) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("ReadSecret(%s) failed with %v", path, err)
		}
	}
}

func save(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "secret")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
