package main

import (
	"os"
	"strings"
	"testing"
)

func TestTheLibrariesHaveTheServersVersion(t *testing.T) {
	for path, line := range map[string]string{
		"sdk/python/pyproject.toml": `version = "VERSION"`,
		"sdk/node/package.json":     `  "version": "VERSION",`,
		"sdk/java/pom.xml":          `  <version>VERSION</version>`,
	} {
		want := strings.Replace(line, "VERSION", currentVersion, 1)
		if text, err := os.ReadFile("../../" + path); !strings.Contains(string(text), "\n"+want+"\n") {
			t.Errorf("%s lacks the line %q (error: %v)", path, want, err)
		}
	}
}
