package main

import (
	"fmt"
	"os"
	"reflect"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"github.com/slotgate/slotgate/internal/configfile"
)

const variablePrefix = "SLOTGATE_"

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
		kong.TypeMapper(reflect.TypeFor[time.Duration](), numberMapper(s, configfile.ParseDuration)),
		kong.TypeMapper(reflect.TypeFor[lifetime](), numberMapper(s, configfile.ParseDuration)),
		kong.KindMapper(reflect.Int, numberMapper(s, configfile.ParseCount)),
		kong.KindMapper(reflect.Int64, numberMapper(s, configfile.ParseCount)),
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
		if configfile.IsAmbiguous(text) {
			s.ambiguous[ctx.Value] = fmt.Sprintf("%q is read as %v", text, n)
		}
		target.SetInt(int64(n))
		return err
	}
}
