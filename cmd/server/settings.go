package main

import (
	"fmt"
	"log/slog"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"
)

const variablePrefix = "SLOTGATE_"

// A warning is about a flag or variable that is accepted, but may not mean what
// its author wanted.
type warning struct {
	setting string // as it was given: --callers-file or SLOTGATE_CALLERS_FILE
	text    string // a sentence that names the setting
	opens   bool   // callers are checked or protected less than was intended
}

// withoutGuard says what follows when a flag that guards the gRPC port is empty.
var withoutGuard = map[string]string{
	"callers-file":       "callers need no token and may read and write every key",
	"tls-cert-file":      "calls are served in plain text",
	"tls-key-file":       "calls are served in plain text",
	"tls-client-ca-file": "callers need no client certificate",
}

// settings reads the flags and variables of one command, and finds the warnings
// about them.
type settings struct {
	emptyVariables []string
	ambiguous      map[*kong.Value]string // how each ambiguous number was read
}

// readSettings removes a line end from each SLOTGATE_ variable, and unsets the
// empty ones. Templates and Secrets often leave both.
func readSettings() *settings {
	s := &settings{ambiguous: map[*kong.Value]string{}}
	for _, name := range variableNames() {
		if value := strings.TrimRight(os.Getenv(name), "\r\n"); value != "" {
			_ = os.Setenv(name, value)
		} else {
			_ = os.Unsetenv(name)
			s.emptyVariables = append(s.emptyVariables, name)
		}
	}
	return s
}

func variableNames() (names []string) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, variablePrefix) {
			names = append(names, name)
		}
	}
	return names
}

// Apply implements kong.Option. It sets the parser of every kind of number.
func (s *settings) Apply(k *kong.Kong) error {
	for _, option := range []kong.Option{
		kong.TypeMapper(reflect.TypeFor[size](), numberMapper(s, parseSize)),
		kong.TypeMapper(reflect.TypeFor[time.Duration](), numberMapper(s, parseDuration)),
		kong.TypeMapper(reflect.TypeFor[lifetime](), numberMapper(s, parseDuration)),
		kong.KindMapper(reflect.Int, numberMapper(s, parseCount)),
		kong.KindMapper(reflect.Int64, numberMapper(s, parseCount)),
	} {
		if err := option.Apply(k); err != nil {
			return err
		}
	}
	return nil
}

func numberMapper[T ~int64](s *settings, parse func(string) (T, error)) kong.MapperFunc {
	return func(ctx *kong.DecodeContext, target reflect.Value) error {
		var text string
		if err := ctx.Scan.PopValueInto("number", &text); err != nil {
			return err
		}
		n, err := parse(text)
		if ambiguousNumber.MatchString(text) {
			s.ambiguous[ctx.Value] = fmt.Sprintf("%q is read as %v", text, n)
		}
		target.SetInt(int64(n))
		return err
	}
}

// warn reports the warnings about a parsed command. A server keeps them for its
// own log and its status page.
func (s *settings) warn(command *kong.Context) {
	var warnings []warning
	for _, flag := range command.Flags() {
		warnings = append(warnings, s.check(command, flag)...)
	}
	if node := command.Selected(); node != nil {
		if server, ok := node.Target.Addr().Interface().(interface{ keepWarnings([]warning) }); ok {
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
	text, isText := flag.Target.Interface().(string)
	if list, isList := flag.Target.Interface().([]string); isList {
		text, isText = strings.TrimSpace(strings.Join(list, "")), true
	}
	switch {
	case given && isText && text == "", !given && slices.Contains(s.emptyVariables, variable):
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
