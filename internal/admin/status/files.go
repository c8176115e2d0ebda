package status

import (
	"time"

	"github.com/slotgate/slotgate/internal/configfile"
	"github.com/slotgate/slotgate/internal/service"
)

// A Script is a named script.
type Script struct {
	Name string `json:"name"`
	// SHA1 is that of the version in use, if there is one.
	SHA1 string `json:"sha1,omitempty"`
	// Error says why the file's present content is not in use.
	Error string `json:"error,omitempty"`
}

func scriptsOf(s *service.Service) (scripts []Script) {
	for _, script := range s.Scripts() {
		scripts = append(scripts, Script{printable(script.Name), script.Digest, errorText(script.Err)})
	}
	return scripts
}

// fileWarnings returns what is wrong with the server's files.
func fileWarnings(states []configfile.State, now time.Time) (warnings []Verdict) {
	for _, state := range states {
		files, date := printable(state.Files), state.Expires.UTC().Format(time.RFC3339)
		switch {
		case state.Expires.IsZero():
		case state.Expires.Before(now):
			warnings = append(warnings, Verdict{Critical, "A certificate of this server expired at " + date, "New connections fail until it is replaced: " + files})
		case state.RenewBy.Before(now):
			warnings = append(warnings, Verdict{Warning, "A certificate of this server expires at " + date, "Replace it in " + files})
		}
		if state.Err != nil && state.Remote {
			warnings = append(warnings, Verdict{Warning, "The keys of service accounts cannot be fetched, so only known ones are accepted", errorText(state.Err)})
		} else if state.Err != nil {
			warnings = append(warnings, Verdict{Warning, "A changed file cannot be loaded, so its last good content is in use", errorText(state.Err)})
		}
	}
	return warnings
}
