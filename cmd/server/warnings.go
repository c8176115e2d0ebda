package main

import (
	"log/slog"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// A warning is about a flag or variable that is accepted, but may not mean what
// its author wanted.
type warning struct {
	setting string // as it was given: --callers-file or SLOTGATE_CALLERS_FILE
	text    string // a sentence that names the setting
	opens   bool   // callers are checked or protected less than was intended
}

// A warningKeeper is a command that reports its warnings itself.
type warningKeeper interface{ keepWarnings([]warning) }

// withoutGuard says what follows when a flag that guards the gRPC port is empty.
var withoutGuard = map[string]string{
	"callers-file":       "callers need no token and may read and write every key",
	"tls-cert-file":      "calls are served in plain text",
	"tls-key-file":       "calls are served in plain text",
	"tls-client-ca-file": "callers need no client certificate",
}

// warn reports the warnings about a parsed command. A server keeps them for its
// own log and its status page.
func (s *settings) warn(command *kong.Context) {
	var warnings []warning
	for _, flag := range command.Flags() {
		warnings = append(warnings, s.check(command, flag)...)
	}
	if node := command.Selected(); node != nil {
		if server, ok := reflect.TypeAssert[warningKeeper](node.Target.Addr()); ok {
			server.keepWarnings(append(warnings, unknownVariables(command.Model)...))
			return
		}
	}
	logWarnings(commandLog(), warnings)
}

// check returns the warnings about one flag and its variables.
func (s *settings) check(command *kong.Context, flag *kong.Flag) (warnings []warning) {
	given := slices.ContainsFunc(command.Path, func(p *kong.Path) bool { return p.Flag == flag })
	name, variable := "--"+flag.Name, ""
	if len(flag.Envs) > 0 {
		variable = flag.Envs[0]
	}
	if !given {
		name = variable
	}
	add := func(setting, text string) {
		warnings = append(warnings, warning{setting: setting, text: setting + text})
	}

	// Keys and values have types of their own, and may be empty or have spaces.
	text, isText := reflect.TypeAssert[string](flag.Target)
	list, _ := reflect.TypeAssert[[]string](flag.Target)
	isEmpty := isText && text == "" || slices.Contains(list, "")
	switch {
	case given && isEmpty, !given && slices.Contains(s.emptyVariables, variable):
		warnings = append(warnings, emptyWarning(name, flag.Name, variable))
	case text != strings.TrimSpace(text):
		add(name, " has spaces around it, which are kept")
	case s.ambiguous[flag.Value] != "":
		add(name, " has a separator that could mark thousands or a fraction: "+s.ambiguous[flag.Value])
	}
	if secret := secretVariable(flag); text == "" && slices.Contains(s.emptyVariables, secret) {
		add(secret, " is empty, so it counts as not set")
	} else if value := os.Getenv(secret); strings.HasSuffix(secret, "_PASSWORD") && value != strings.TrimSpace(value) {
		add(secret, " has spaces around it, which are kept")
	}
	return warnings
}

func emptyWarning(setting, flag, variable string) warning {
	text := setting + " is empty"
	if os.Getenv(variable) != "" {
		text += " and overrides " + variable
	}
	consequence, opens := withoutGuard[flag]
	if opens {
		text += ", so " + consequence
	} else if setting == variable {
		text += ", so it counts as not set"
	}
	return warning{setting, text, opens}
}

// secretVariable returns the variable that can hold the secret in place of a
// flag's file, or "". No flag holds a secret, since others can read arguments.
func secretVariable(flag *kong.Flag) string {
	if len(flag.Envs) == 0 || !strings.HasSuffix(flag.Name, "password-file") && flag.Name != "token-file" {
		return ""
	}
	return strings.TrimSuffix(flag.Envs[0], "_FILE")
}

// notASetting matches the variables that Kubernetes sets for a Service whose
// name begins with slotgate, those of the test suite, and dev's choice of engine.
var notASetting = regexp.MustCompile(`_PORT(_|$)|_SERVICE_HOST$|^SLOTGATE_(TEST_|ENGINE$)`)

// unknownVariables warns of variables that no command reads: a misspelt
// SLOTGATE_CALLERS_FILE would otherwise leave a server open without notice.
func unknownVariables(app *kong.Application) (warnings []warning) {
	var known []string
	_ = kong.Visit(app, func(node kong.Visitable, next kong.Next) error {
		if flag, ok := node.(*kong.Flag); ok {
			known = append(append(known, flag.Envs...), secretVariable(flag))
		}
		return next(nil)
	})
	for _, name := range variableNames() {
		if !slices.Contains(known, name) && !notASetting.MatchString(name) {
			warnings = append(warnings, warning{setting: name, text: name + " is not a setting, and is ignored"})
		}
	}
	return warnings
}

func logWarnings(log *slog.Logger, warnings []warning) {
	for _, w := range warnings {
		log.Warn(w.text, "setting", w.setting)
	}
}

// commandLog prints the warnings of a command that is not a server.
func commandLog() *slog.Logger {
	withoutTime := func(_ []string, attr slog.Attr) slog.Attr {
		if attr.Key == slog.TimeKey {
			return slog.Attr{}
		}
		return attr
	}
	return slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn, ReplaceAttr: withoutTime}))
}
